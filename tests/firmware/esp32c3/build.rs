//! Links with esp-hal's script.

fn main() {
    println!("cargo::rustc-link-arg=-Tlinkall.x");
    println!("cargo::rerun-if-env-changed=TARGET");
}

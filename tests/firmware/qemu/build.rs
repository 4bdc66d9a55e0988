//! Links each target's programs for its board, and tells them of the board and the FPU.

use std::{env, fs, io, path::PathBuf};

fn main() -> io::Result<()> {
    let target = env::var("TARGET").expect("cargo sets TARGET");
    let (board, has_fpu) = match target.split('-').next() {
        Some("thumbv6m") => ("an386", false),
        Some("thumbv7em") => ("an386", true),
        Some("thumbv8m.main") => ("an505", true),
        architecture => ("virt", architecture == Some("riscv32imafc")),
    };
    println!("cargo::rustc-check-cfg=cfg(an386, an505, virt, fpu)");
    println!("cargo::rustc-cfg={board}");
    if has_fpu {
        println!("cargo::rustc-cfg=fpu");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    for (source, copy) in [(board, "memory"), ("bare", "bare")] {
        fs::copy(format!("{source}.x"), out.join(format!("{copy}.x")))?;
        println!("cargo::rerun-if-changed={source}.x");
    }
    println!("cargo::rustc-link-search={}", out.display());
    if board == "virt" {
        println!("cargo::rustc-link-arg-bin=suite=-Tmemory.x");
    }
    println!("cargo::rustc-link-arg-bin=suite=-Tlink.x");
    println!("cargo::rustc-link-arg-bin=riscv=-Tbare.x");
    Ok(())
}

async fn blink() {}

#[adm::main]
async fn main() {
    adm::spawn!(blink()).unwrap();
}

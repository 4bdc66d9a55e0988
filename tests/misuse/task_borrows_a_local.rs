async fn count(_: &u32) {}

fn main() {
    let local = 0;
    let _ = adm::spawn(adm::Task::background("x"), count(&local));
}

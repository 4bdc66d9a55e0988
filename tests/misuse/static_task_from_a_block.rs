fn main() {
    let _ = adm::spawn_static!(adm::Task::background("x"), async {});
}

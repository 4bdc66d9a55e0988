fn on_another_thread(_: impl FnOnce() + Send) {}

fn main() {
    let future = std::future::ready(std::rc::Rc::new(()));
    on_another_thread(move || drop(adm::spawn(adm::Task::background("x"), future)));
}

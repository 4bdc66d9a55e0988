use adm::{Stack, Task};

static STACK: Stack<1024> = Stack::new();

fn main() {
    let shared = std::rc::Rc::new(());
    let _ = unsafe {
        adm::spawn_preemptible(Task::background("x"), &STACK, std::future::ready(shared))
    };
}

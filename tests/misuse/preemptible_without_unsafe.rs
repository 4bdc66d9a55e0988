use adm::{Stack, Task};

static STACK: Stack<1024> = Stack::new();

fn main() {
    let _ = adm::spawn_preemptible(Task::background("x"), &STACK, async {});
}

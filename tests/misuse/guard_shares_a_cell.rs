fn share_with_another_thread(_: &impl Sync) {}

fn main() {
    let mutex = adm::Mutex::new(std::cell::Cell::new(0));
    share_with_another_thread(&mutex.try_lock().unwrap());
}

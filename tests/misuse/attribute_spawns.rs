use std::rc::Rc;

use adm::ms;

#[adm::task(periodic = ms(5), wcet = ms(1))]
async fn blink(_pin: u8) {}

#[adm::task(periodic = ms(50), wcet = ms(1), preemptible, stack = 1024)]
async fn plan() {}

#[adm::task(periodic = ms(50), wcet = ms(1), preemptible, stack = 1024)]
async fn shares(_data: Rc<u8>) {}

#[adm::main]
async fn main() {
    adm::spawn!(blink("25")).unwrap();
    adm::spawn!(async {}).unwrap();
    adm::spawn!(plan()).unwrap();
}

use adm::ms;

#[adm::task(periodic = ms(5), wcet = ms(1))]
async fn pid() {}

#[adm::task(periodic = ms(100), wcet = ms(10))]
async fn planner() {}

#[adm::main]
async fn main() {
    adm::spawn!(pid()).unwrap();
    adm::spawn!(planner()).unwrap();
}

#[adm::task(periodic = ms(10), wcet = ms(3), pool_size = 4)]
async fn worker() {}

#[adm::main]
async fn too_many_instances() {
    adm::spawn!(worker()).unwrap();
}

#[adm::task(periodic = ms(5))]
async fn no_wcet() {}

#[adm::main]
async fn with_a_bad_task() {
    adm::spawn!(no_wcet()).unwrap();
}

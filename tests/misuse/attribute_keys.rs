use adm::ms;

#[adm::task(wcet = ms(1))]
async fn no_kind() {}

#[adm::task(periodic = ms(5), sporadic = ms(5), wcet = ms(1))]
async fn two_kinds() {}

#[adm::task(periodic = ms(5), wcet = ms(1), wcet = ms(2))]
async fn two_wcets() {}

#[adm::task(periodic = ms(5), wcet = ms(1), dedline = ms(2))]
async fn misspelt() {}

#[adm::task(periodic = 5, wcet = ms(1))]
async fn no_unit() {}

#[adm::task(periodic = ms(5), wcet = ms(1), preemptible)]
async fn no_stack() {}

#[adm::task(periodic = ms(5), wcet = ms(1), stack = 1024)]
async fn only_a_stack() {}

#[adm::task(background, preemptible, stack = 1024, stretch = ms(1))]
async fn preemptible_with_a_stretch() {}

#[adm::main]
async fn main() {
    adm::spawn!(no_kind()).unwrap();
}

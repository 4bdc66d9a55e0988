#[adm::task(background, stretch = adm::ms(1))]
fn blocking() {}

#[adm::task(background, stretch = adm::ms(1))]
async fn generic<T>(_value: T) {}

#[adm::task(background, stretch = adm::ms(1))]
async fn opaque(_value: impl Send) {}

#[adm::task(background, stretch = adm::ms(1))]
async fn borrows(_text: Option<&str>) {}

#[adm::task(background, stretch = adm::ms(1))]
async unsafe fn dangerous() {}

struct Spawner;

#[adm::main]
async fn main(_spawner: Spawner) {}

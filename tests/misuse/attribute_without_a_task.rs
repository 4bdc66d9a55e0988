async fn blink() {}

struct SpawnToken;

/// What `#[embassy_executor::task]` makes of an `async fn`.
fn legacy(_pin: u8) -> Result<SpawnToken, ()> {
    Ok(SpawnToken)
}

#[adm::main]
async fn main() {
    adm::spawn!(blink()).unwrap();
    adm::spawn!(legacy(25)).unwrap();
}

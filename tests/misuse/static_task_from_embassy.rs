struct SpawnToken;

/// What `#[embassy_executor::task]` makes of an `async fn`.
fn blink(_pin: u8) -> Result<SpawnToken, ()> {
    Ok(SpawnToken)
}

fn main() {
    let _ = adm::spawn_static!(adm::Task::background("blink"), blink(25));
}

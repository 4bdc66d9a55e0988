//! `defmt-log ELF < LOG` prints the frames that the firmware in ELF has logged.

use std::error::Error;
use std::{env, fs, io};

use defmt_decoder::{DecodeError, Table};

fn main() -> Result<(), Box<dyn Error>> {
    let elf = fs::read(env::args_os().nth(1).ok_or("usage: defmt-log ELF < LOG")?)?;
    let Some(table) = Table::parse(&elf)? else {
        return Ok(()); // It does not use defmt.
    };
    let (mut decoder, mut log) = (table.new_stream_decoder(), Vec::new());
    io::copy(&mut io::stdin(), &mut log)?;
    decoder.received(&log);
    loop {
        match decoder.decode() {
            Ok(frame) => println!("{}", frame.display(false)),
            Err(DecodeError::UnexpectedEof) => return Ok(()),
            Err(DecodeError::Malformed) if table.encoding().can_recover() => {
                println!("(a damaged frame)");
            }
            Err(error) => return Err(error.into()),
        }
    }
}

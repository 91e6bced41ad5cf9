//! Gives a file inside an image to a parser that wants `Read + Seek`.
//!
//!     cargo run --example read_and_seek testdata/sample.E01 /p1/var/log/messages

use std::io::{self, Read, Seek, SeekFrom};

/// Stands for any parser that knows nothing of disk images.
fn last_line(mut file: impl Read + Seek) -> io::Result<String> {
    let len = file.seek(SeekFrom::End(0))?;
    file.seek(SeekFrom::Start(len.saturating_sub(200)))?;
    let mut tail = Vec::new();
    file.read_to_end(&mut tail)?;
    Ok(String::from_utf8_lossy(&tail).lines().last().unwrap_or_default().to_owned())
}

fn main() -> sondage::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let (Some(image), Some(path)) = (arguments.next(), arguments.next()) else {
        panic!("usage: read_and_seek IMAGE PATH");
    };
    let reader = sondage::open(image)?.data(&path)?.reader();
    println!("{:?}", last_line(reader)?);
    Ok(())
}

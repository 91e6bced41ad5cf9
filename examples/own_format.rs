//! Registers an image format of your own: here a disk behind a header of one sector.
//!
//!     cargo run --example own_format testdata/sample.E01

use sondage::{ByteSource, Confidence, Format, ImageFormat, Input, Layer, OpenOptions, Probe};
use sondage::{Result, Source};

const SIGNATURE: &[u8] = b"MY DISK!";
const HEADER_LEN: u64 = 512;

struct MyImage(Source);

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.has(0, SIGNATURE))
}

fn open(input: &Input) -> Result<MyImage> {
    let file = input.source();
    Ok(MyImage(file.slice(HEADER_LEN, file.len().saturating_sub(HEADER_LEN))))
}

impl ByteSource for MyImage {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.0.read_exact_at(buffer, offset)
    }
}

impl Layer for MyImage {
    fn format(&self) -> &'static str {
        "mine"
    }
}

impl ImageFormat for MyImage {}

fn main() -> Result<()> {
    let disk =
        sondage::open(std::env::args_os().nth(1).expect("usage: own_format IMAGE"))?.media()?;
    let mut header = SIGNATURE.to_vec();
    header.resize(HEADER_LEN as usize, 0);
    let file = Source::concat([Source::from_bytes(header), disk])?;

    // Whatever lies inside is found as it is in any other image.
    let options = OpenOptions::new().register(Format::image("mine", "My disk", probe, open));
    let evidence = options.open_source(file)?;
    println!("{:?}", evidence.layers());
    for entry in evidence.walk() {
        println!("{}", entry?.path());
    }
    Ok(())
}

//! Opens each layer with its own type, for what is special about its format.
//!
//!     cargo run --example typed_api testdata/sample.E01

use sondage::fs::ext::Ext;
use sondage::image::ewf::{CaseField, Ewf};
use sondage::volume::gpt::Gpt;
use sondage::{ImageFormat, Input, Result, Source, VolumeSystem};

fn main() -> Result<()> {
    let image =
        Ewf::open(&Input::open(std::env::args_os().nth(1).expect("usage: typed_api E01"))?)?;
    println!("case {:?}, acquired {:?}", image.case_field(CaseField::CaseNumber), image.acquired());
    println!("stored: {:?}", image.stored_digests());

    for volume in Gpt::open(&Source::new(image).into())?.volumes() {
        match Ext::open(&volume.source().clone().into()) {
            Ok(ext) => println!("{}: ext {:?}, {}", volume.number(), ext.label(), ext.uuid()),
            Err(_) => println!("{}: {}", volume.number(), volume.type_name()),
        }
    }
    Ok(())
}

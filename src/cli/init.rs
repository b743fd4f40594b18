//! `bowline init`

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::Args;

use super::{Outcome, print};

const STARTER: &str = include_str!("starter.yaml");

#[derive(Args)]
pub struct Init {
    /// The file to create, or - for standard output
    #[arg(default_value = "bowline.yaml")]
    file: PathBuf,
}

impl Init {
    pub fn run(self) -> Outcome {
        if self.file == Path::new("-") {
            return print(STARTER);
        }
        let name = self.file.display().to_string();
        match File::create_new(&self.file).and_then(|mut file| file.write_all(STARTER.as_bytes())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                Err(anyhow!("{name} already exists; name another file: bowline init FILE"))?
            }
            written => written.with_context(|| format!("cannot write {name}"))?,
        }
        let word = shell_word(&name);
        let _ = writeln!(
            io::stderr(),
            "Wrote {name}. Next:\n\n  \
             bowline validate -f {word}              # run its test\n  \
             bowline run -f {word} --manifests DIR   # serve the Ingresses in a folder"
        );
        Ok(())
    }
}

fn shell_word(text: &str) -> String {
    match text.chars().all(|c| c.is_alphanumeric() || "./_-".contains(c)) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

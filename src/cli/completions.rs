//! `bowline completions`

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Cli, Outcome, print};

#[derive(Args)]
#[command(after_help = "For example, in ~/.bashrc: source <(bowline completions bash)")]
pub struct Completions {
    /// The shell to complete in
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Outcome {
        // The generator panics when it cannot write, as into a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "bowline", &mut script);
        print(&String::from_utf8_lossy(&script))
    }
}

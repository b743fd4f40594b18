//! `bowline diff`

use std::path::PathBuf;

use anyhow::anyhow;
use clap::Args;

use super::{Failure, Outcome, TextOrJson, print};
use crate::bundle::CONFIG;
use crate::haproxy::{self, Version};
use crate::plan::{self, Facts, Lane};

#[derive(Args)]
#[command(after_help = "Exit status: 0 the same, 1 different, 2 error.")]
pub struct Diff {
    /// A configuration file, or a folder that `render --out` wrote
    old: PathBuf,
    /// The same, as it should become
    new: PathBuf,
    #[arg(long, short, value_enum, default_value_t)]
    output: TextOrJson,
    /// The HAProxy that would apply the change, which decides what needs a reload
    #[arg(long, default_value_t = Version::LATEST)]
    haproxy_version: Version,
}

impl Diff {
    pub fn run(self) -> Outcome {
        let (old, new) = (plan::read(&self.old)?, plan::read(&self.new)?);
        let blame = || {
            [(&self.old, &old), (&self.new, &new)].into_iter().find_map(|(path, bundle)| {
                let error = haproxy::parse(&bundle.text(CONFIG)?).err()?;
                let file = if path.is_dir() { path.join(CONFIG) } else { path.clone() };
                Some(anyhow!("{}:{}: {}", file.display(), error.line, error.message))
            })
        };
        // Equal files are not parsed by the planner, and may be equally broken.
        if let Some(error) = (old.files.get(CONFIG) == new.files.get(CONFIG)).then(blame).flatten()
        {
            return Err(error.into());
        }
        let plan = plan::plan(&old, &new, &Facts::of(&old, self.haproxy_version))
            .map_err(|error| blame().unwrap_or_else(|| error.into()))?;
        let reload = plan.reload_reason();
        print(&match self.output {
            TextOrJson::Json => {
                let report = serde_json::json!({"operations": plan.operations, "reload": reload});
                format!("{report:#}\n")
            }
            TextOrJson::Text => {
                let lines = plan.operations.iter().map(|operation| match &operation.lane {
                    Lane::Runtime => format!("runtime  {operation}\n"),
                    Lane::Reload(reason) => format!("reload   {operation} ({reason})\n"),
                });
                lines.collect()
            }
        })?;
        if plan.operations.is_empty() { Ok(()) } else { Err(Failure::Reported) }
    }
}

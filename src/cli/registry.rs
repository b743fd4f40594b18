//! The flags of every command that may reach a registry.

use std::path::PathBuf;

use clap::Args;

use crate::catalog::{self, Access};

#[derive(Args)]
pub struct Registry {
    /// Let a registry of libraries use plain HTTP, or any certificate
    #[arg(long, env = "BOWLINE_REGISTRY_INSECURE", global = true)]
    insecure: bool,
    /// Trust these PEM certificates for registries, beside the system's
    #[arg(long, env = "BOWLINE_REGISTRY_CA_FILE", value_name = "FILE", global = true)]
    ca_file: Option<PathBuf>,
}

impl Registry {
    pub fn access(&self) -> catalog::Result<Access> {
        let mut access = Access { is_insecure: self.insecure, ..Access::of_user()? };
        if let Some(file) = &self.ca_file {
            access.settings.ca += &format!(
                "\n{}",
                crate::yaml::File::read(file).map_err(catalog::Error::Unable)?.text
            );
        }
        Ok(access)
    }
}

//! Compares certificates, CA files and crt-lists.

use super::finding::Finding;
use super::survey::{Survey, listed};
use crate::haproxy::references::{Bases, Store, resolve};
use crate::sync::local::commands::store_command;
use crate::sync::local::contents::{self, ListEntry};
use crate::sync::local::socket::{Command, Fault};

/// Each file costs a connection, so one audit reads about this many of a store.
const FILES_PER_TURN: usize = 250;

/// Which of the bundle's TLS files an audit reads.
#[derive(Clone, Copy)]
pub enum Share {
    All,
    /// Successive turns cover them all.
    Turn(usize),
}

impl Share {
    fn includes(self, index: usize, count: usize) -> bool {
        let turns = count.div_ceil(FILES_PER_TURN);
        match self {
            Self::All => true,
            Self::Turn(turn) => index % turns == turn % turns,
        }
    }
}

impl Survey<'_> {
    pub(super) async fn tls_files(&mut self, store: Store, share: Share) -> Result<(), Fault> {
        let listing = self.list_behind(&self.gates.tls, store_command("show", store)).await?;
        let count = listed(&listing).count();
        for (index, line) in listed(&listing).enumerate() {
            let name = line.split(" - ").next().unwrap_or(line);
            if let Some(name) = name.strip_prefix('*') {
                self.found(Finding::OpenTransaction { store, name: name.to_owned() });
                continue;
            }
            let file = resolve(self.bundle, name).and_then(|p| self.bundle.files.get_key_value(p));
            let is_read = match file {
                Some(_) => share.includes(index, count),
                None => store == Store::Cert && !name.starts_with(['/', '@']),
            };
            if !is_read {
                continue;
            }
            let show = store_command("show", store).arg(name);
            let details = match self.list_behind(&self.gates.tls, show).await {
                // The reaper has deleted it since the listing.
                Err(Fault::Refused(_)) => continue,
                details => details?,
            };
            let name = name.to_owned();
            let Some((path, document)) = file else {
                if details.contains("Status: Unused") || details.contains("Status: Empty") {
                    self.found(Finding::UnusedTls { store, name });
                }
                continue;
            };
            let mut wanted = contents::fingerprints(document);
            if store == Store::Cert {
                wanted.truncate(1);
            }
            if !wanted.is_empty()
                && contents::shown_fingerprints(&details) != wanted.into_iter().collect()
            {
                self.found(Finding::WrongTls { store, name, path: path.clone() });
            }
        }
        Ok(())
    }

    pub(super) async fn crt_lists(&mut self, bases: &Bases) -> Result<(), Fault> {
        let (bundle, gate) = (self.bundle, &self.gates.tls);
        let show = || Command::new("show ssl crt-list");
        for list in listed(&self.list_behind(gate, show()).await?) {
            let Some(path) = resolve(bundle, list) else { continue };
            let text = bundle.text(path).unwrap_or_default();
            let shown = self.list_behind(gate, show().arg(list)).await?;
            let entries = |text| {
                let entries = str::lines(text).filter_map(ListEntry::parse).map(|entry| {
                    let path = resolve(bundle, &bases.name(Store::Cert, entry.certificate));
                    (path.or_else(|| resolve(bundle, entry.certificate)), entry.filters)
                });
                let mut entries: Vec<_> = entries.collect();
                entries.sort();
                entries
            };
            let wanted = entries(&text);
            // A name that is no file of the bundle may stand for several certificates.
            if wanted.iter().all(|(path, _)| path.is_some()) && wanted != entries(&shown) {
                self.found(Finding::WrongCrtList {
                    reference: list.to_owned(),
                    path: path.clone(),
                });
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn successive_turns_read_every_file_once_and_none_reads_too_many() {
        for (count, turns) in [(1, 1), (250, 1), (251, 2), (1000, 4)] {
            let read = |turn| (0..count).filter(move |at| Share::Turn(turn).includes(*at, count));
            let mut all: Vec<_> = (7..7 + turns).flat_map(read).collect();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..count));
            assert!(read(7).count() <= FILES_PER_TURN);
        }
    }
}

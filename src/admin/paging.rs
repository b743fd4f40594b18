//! Searching a list, and answering with one stretch of it.

use serde::{Deserialize, Serialize};

const USUAL: usize = 50;
const MOST: usize = 1000;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Ask {
    /// Words that must all be found, in any case.
    q: String,
    pub offset: usize,
    limit: Option<usize>,
    pub file: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Page<T> {
    /// How many match.
    pub total: usize,
    pub offset: usize,
    pub items: Vec<T>,
}

pub struct Search(Vec<String>);

impl Search {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The host and the path of a search that is one URL.
    pub fn as_url(&self) -> Option<(String, String)> {
        let [word] = &self.0[..] else { return None };
        let rest = word.split_once("://").map_or(word.as_str(), |(_, rest)| rest);
        let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
        host.contains('.').then(|| (host.to_lowercase(), format!("/{path}/?")))
    }

    /// Whether each word is in one of the texts.
    pub fn finds<'a>(&self, texts: impl IntoIterator<Item = &'a str> + Clone) -> bool {
        let holds = |text: &str, word: &[u8]| {
            text.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word))
        };
        self.0.iter().all(|word| texts.clone().into_iter().any(|text| holds(text, word.as_bytes())))
    }
}

impl Ask {
    pub fn search(&self) -> Search {
        Search(self.q.split_whitespace().map(str::to_owned).collect())
    }

    /// Only the items on the page go through `show`.
    pub fn page<I, T>(&self, all: impl IntoIterator<Item = I>, show: impl Fn(I) -> T) -> Page<T> {
        let wanted = self.offset..self.offset.saturating_add(self.limit.unwrap_or(USUAL).min(MOST));
        let mut page = Page { total: 0, offset: self.offset, items: Vec::new() };
        for item in all {
            page.items.extend(wanted.contains(&page.total).then(|| show(item)));
            page.total += 1;
        }
        page
    }
}

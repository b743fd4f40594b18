//! The rendered files, each line with the template line and the object behind it.

use serde::Serialize;

use super::View;
use super::paging::{Ask, Page};
use crate::bundle::{CONFIG, Chunk};
use crate::secret::hide_in_source;

/// Each line that a search finds is redacted, which takes a while.
const MOST_FOUND: usize = 2000;

#[derive(Serialize)]
pub struct Line {
    number: usize,
    text: String,
    /// The file and line of the template, and its name.
    template: Option<String>,
    /// The text of that line.
    source: Option<String>,
    object: Option<String>,
}

/// Those that hold no key.
pub fn list(view: &View, ask: &Ask) -> Page<String> {
    let (bundle, search) = (view.bundle(), ask.search());
    let others = bundle.files.iter().filter(|(path, _)| ***path != *CONFIG);
    let all = bundle.files.get_key_value(CONFIG).into_iter().chain(others);
    let shown = all.filter(|(path, file)| search.finds([&***path]) && !file.holds_key());
    ask.page(shown, |(path, _)| path.to_string())
}

pub fn lines(view: &View, ask: &Ask) -> Page<Line> {
    let (bundle, search) = (view.bundle(), ask.search());
    let file = bundle.files.get(ask.file.as_deref().unwrap_or(CONFIG));
    let all = file.filter(|file| !file.holds_key()).into_iter().flat_map(|file| file.lines());
    let show = |((text, chunk, index), number): ((&str, &Chunk, usize), usize)| {
        let origin = chunk.origin.as_deref();
        let place =
            origin.and_then(|origin| view.output.as_ref()?.program.place(origin.line(index)?));
        Line {
            number,
            text: hide_in_source(text),
            template: place.as_ref().map(ToString::to_string),
            source: place.and_then(|place| place.excerpt).map(|line| hide_in_source(line.trim())),
            object: origin.and_then(|origin| origin.owner.as_ref()).map(ToString::to_string),
        }
    };
    if search.is_empty() {
        return ask.page(all.zip(1..), show);
    }
    // A match on what is hidden would give it away, a letter at a time.
    let is_found = |text: &str| search.finds([text]) && search.finds([&*hide_in_source(text)]);
    ask.page(all.zip(1..).filter(|((text, ..), _)| is_found(text)).take(MOST_FOUND), show)
}

//! Which line of a YAML file holds which field.

use std::collections::HashMap;
use std::sync::Arc;

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle};

/// The documents of a file, as the children of one node.
#[derive(Debug)]
pub struct Outline(Node);

#[derive(Debug, Default)]
struct Node {
    line: usize,
    block_line: Option<usize>,
    /// Each child with its key, or index, and that key's line.
    children: Vec<(String, usize, Arc<Node>)>,
}

pub struct Found {
    pub key_line: usize,
    pub block_line: Option<usize>,
}

/// A mapping or sequence whose end has not been read yet.
#[derive(Default)]
struct Open {
    node: Node,
    anchor: usize,
    mapping: bool,
    key: Option<(String, usize)>,
}

impl Outline {
    pub fn of(text: &str) -> Self {
        let mut anchors: HashMap<usize, Arc<Node>> = HashMap::new();
        let (mut parents, mut open) = (Vec::new(), Open::default());
        for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
            let line = span.start.line();
            let (node, anchor) = match event {
                Event::MappingStart { anchor_id, .. } | Event::SequenceStart { anchor_id, .. } => {
                    let mapping = matches!(event, Event::MappingStart { .. });
                    let node = Node { line, ..Node::default() };
                    let child = Open { node, anchor: anchor_id, mapping, key: None };
                    parents.push(std::mem::replace(&mut open, child));
                    continue;
                }
                Event::MappingEnd { .. } | Event::SequenceEnd { .. } => {
                    let closed = std::mem::replace(&mut open, parents.pop().unwrap_or_default());
                    (Arc::new(closed.node), closed.anchor)
                }
                // An empty document.
                Event::Scalar { .. } if parents.is_empty() => continue,
                Event::Scalar { value, .. } if open.mapping && open.key.is_none() => {
                    open.key = Some((value.into_owned(), line));
                    continue;
                }
                Event::Scalar { value, style, anchor_id, .. } => {
                    let blank_lines = value.bytes().take_while(|byte| *byte == b'\n').count();
                    let block_line = matches!(style, ScalarStyle::Literal { .. })
                        .then(|| line.saturating_sub(blank_lines));
                    (Arc::new(Node { line, block_line, children: Vec::new() }), anchor_id)
                }
                Event::Alias { anchor_id, .. } => {
                    (anchors.get(&anchor_id).cloned().unwrap_or_default(), 0)
                }
                _ => continue,
            };
            if anchor != 0 {
                anchors.insert(anchor, node.clone());
            }
            let index = || (open.node.children.len().to_string(), node.line);
            let (key, line) = open.key.take().unwrap_or_else(index);
            open.node.children.push((key, line, node));
        }
        Self(open.node)
    }

    pub fn find(&self, path: &[String]) -> Found {
        let (mut node, mut key_line) = (&self.0, 1);
        for step in path {
            match node.child(step) {
                Some(found) => (key_line, node) = found,
                None => return Found { key_line, block_line: None },
            }
        }
        Found { key_line, block_line: node.block_line }
    }
}

impl Node {
    fn child(&self, step: &str) -> Option<(usize, &Node)> {
        let own = |step| self.children.iter().find(|(key, ..)| key == step);
        if let Some((_, line, node)) = own(step) {
            return Some((*line, node));
        }
        let (.., merged) = own("<<")?;
        merged.child(step).or_else(|| merged.children.iter().find_map(|(.., one)| one.child(step)))
    }
}

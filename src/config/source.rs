//! A template's text, which remembers where it was written.

use std::borrow::Cow;
use std::sync::Arc;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use crate::diagnostic::Place;
use crate::yaml;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Source {
    pub text: String,
    #[serde(skip)]
    pub(super) field: Field,
    #[serde(skip)]
    pub in_library: bool,
}

/// A field of a configuration, in a file or in the cluster.
#[derive(Clone, Debug, Default)]
pub struct Field {
    /// The file, and the steps from its top to the resource.
    pub(super) file: Option<(Arc<yaml::File>, Vec<String>)>,
    /// The steps from the resource to the field.
    pub(super) steps: Vec<String>,
}

impl Field {
    pub fn child(&self, steps: &[&str]) -> Self {
        let mut child = self.clone();
        child.steps.extend(steps.iter().map(|step| (*step).to_owned()));
        child
    }

    pub fn place(&self) -> Place {
        match &self.file {
            Some((file, top)) => file.place(&[&top[..], &self.steps].concat()),
            None => Place::file(self.steps.join(".")),
        }
    }
}

impl Source {
    /// A template that gives exactly this text.
    pub(super) fn verbatim(path: &str, text: &str) -> Self {
        let field = Field { file: None, steps: vec![path.to_owned()] };
        let text = text.replace("endraw", "end{% endraw %}{% raw %}raw");
        Self { text: format!("{{% raw %}}{text}{{% endraw %}}"), field, in_library: true }
    }

    /// The place of one of the template's lines: in its YAML file where there is one.
    pub fn place(&self, line: usize) -> Place {
        let excerpt = self.text.lines().nth(line.wrapping_sub(1)).map(Box::from);
        let Some((file, top)) = &self.field.file else {
            return Place { line: Some(line), excerpt, ..self.field.place() };
        };
        let name = match &self.field.steps[..] {
            [_, _, name, _] | [_, name, _] => name.as_str(),
            _ => "",
        };
        match file.block_start(&[&top[..], &self.field.steps].concat()) {
            Some(start) => {
                Place { template: Some(name.into()), ..file.line(start + line.saturating_sub(1)) }
            }
            None => Place {
                template: Some(format!("line {line} of {name}").into()),
                excerpt,
                ..self.field.place()
            },
        }
    }

    /// The place of a field that stands beside the template, such as `forEach`.
    pub fn sibling(&self, name: &str) -> Place {
        let mut field = self.field.clone();
        field.steps.pop();
        field.child(&[name]).place()
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl JsonSchema for Source {
    fn schema_name() -> Cow<'static, str> {
        "Template".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        String::json_schema(generator)
    }
}

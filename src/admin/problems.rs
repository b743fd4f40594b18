//! Everything that is wrong, the gravest first, each with its object and its cure.

use serde::{Deserialize, Serialize};

use super::View;
use super::paging::{Ask, Page};
use crate::diagnostic::Diagnostic;
use crate::render::{Problem, Severity};
use crate::secret::hide;

/// For a message that names no cure itself: the first entry with words that it holds.
#[rustfmt::skip]
const CURES: &[(&str, &str)] = &[
    ("is already taken by", "Change the host or the path, or remove it from the older object."),
    ("certificate of an older object", "Name the same Secret in both, or remove the host from one."),
    ("has no main Ingress", "Create the main Ingress, with the same host and path."),
    (" reserved to ", "Use another host, or ask for this namespace in tenants.reservedHosts."),
    ("RefNotPermitted", "Create a ReferenceGrant in the namespace of the object referred to."),
    ("NoMatchingParent", "Name a listener that the Gateway has, in parentRefs."),
    ("NotAllowedByListeners", "Admit this kind and namespace in the listener's allowedRoutes."),
    ("NoMatchingListenerHostname", "Give the route a hostname that the listener has."),
    ("does not exist", "Create it, or correct its name."),
    ("has no TCP port", "Name a port that the Service has."),
    ("has no tls.", "Put a PEM certificate in tls.crt, and its key in tls.key."),
    ("has a tls.", "Put a PEM certificate in tls.crt, and its key in tls.key."),
    ("is needless", "Remove the annotation."),
    ("is ignored", "Correct or remove it; the manual's page on annotations lists what is read."),
    ("cannot be honoured", "Correct or remove the annotation. The routes stay closed until then."),
    ("HAProxy refuses", "Correct the value that HAProxy names, in the object or in the template."),
];

#[derive(Serialize, Deserialize)]
pub struct Trouble {
    /// `error`, `quarantined` or `warning`.
    pub severity: String,
    pub object: String,
    pub cause: String,
    pub cure: String,
    /// The template's line.
    pub place: Option<String>,
}

pub fn page(view: &View, ask: &Ask) -> Page<Trouble> {
    let error = |object: &str, cause: &str, cure| {
        describe("error", object.to_owned(), &Diagnostic::new(cause), cure)
    };
    let fault = view.fault.iter().map(|fault| {
        let cure = "Correct the configuration. Until then HAProxy keeps whatever it had.";
        describe("error", "The configuration".to_owned(), fault, cure)
    });
    let files = view.unreadable.iter().map(|fault| {
        let cure = "Correct the file. Its last objects stay until then.";
        describe("error", "A manifest".to_owned(), fault, cure)
    });
    let obstacles = view.obstacles.iter().map(|(reason, cause)| match *reason {
        "WatchFailing" => {
            error("A watch", cause, "Check the API server, and bowline's ClusterRole.")
        }
        "WriteFailing" => {
            error("A write", cause, "Check the API server, and bowline's ClusterRole.")
        }
        "FetchFailing" => {
            error("Fetched content", cause, "Check the URL, its server and its content.")
        }
        _ => error("The fleet", cause, "Check podSelector and credentialsSecretRef."),
    });
    let pods = view.targets.iter().filter_map(|(name, target)| {
        let cure = "Read the Pod's logs. It keeps serving what it had, and is retried.";
        Some(error(&format!("Pod {name}"), target.error.as_ref()?, cure))
    });
    let is_warning = |problem: &&Problem| problem.severity == Severity::Warning;
    let quarantined = view.problems().filter(|problem| !is_warning(problem));
    let of_objects = quarantined.chain(view.problems().filter(is_warning));

    // There may be thousands, and describing one takes a while.
    let search = ask.search();
    let own = fault
        .chain(files)
        .chain(obstacles)
        .chain(pods)
        .filter(|one| search.finds([&*one.object, &one.cause]));
    let is_found = |problem: &&Problem| {
        let finds = |message: &str| search.finds([&*object(problem), message]);
        let message = &problem.diagnostic.message;
        search.is_empty() || finds(message) && finds(&hide(message))
    };
    let all = own.map(Ok).chain(of_objects.filter(is_found).map(Err));
    ask.page(all, |one| one.unwrap_or_else(of_object))
}

fn object(problem: &Problem) -> String {
    problem.object.as_ref().map_or_else(|| "The configuration".to_owned(), ToString::to_string)
}

pub fn of_object(problem: &Problem) -> Trouble {
    let (severity, cure) = match problem.severity {
        Severity::Warning => ("warning", "Correct the object. The rest of it is served."),
        Severity::Rejected => ("quarantined", "Correct the object, which a template has rejected."),
        Severity::Broken => {
            ("quarantined", "Correct the template's line, or the field that it reads.")
        }
    };
    describe(severity, object(problem), &problem.diagnostic, cure)
}

fn describe(severity: &str, object: String, diagnostic: &Diagnostic, last_resort: &str) -> Trouble {
    let message = hide(&diagnostic.message);
    // bowline's own messages put the cure after a semicolon.
    let quotes_haproxy = ["HAProxy", "haproxy.cfg"].iter().any(|word| message.contains(word));
    let own = message.rsplit_once("; ").filter(|_| !quotes_haproxy);
    let (cause, cure) = match (&diagnostic.hint, own) {
        (Some(hint), _) => (&*message, sentence(hint)),
        (None, Some((cause, cure))) => (cause, sentence(cure)),
        (None, None) => {
            let known = CURES.iter().find(|(words, _)| message.contains(words));
            (&*message, known.map_or(last_resort, |(_, cure)| cure).to_owned())
        }
    };
    let place = diagnostic.place.as_ref().map(ToString::to_string);
    Trouble { severity: severity.to_owned(), object, cause: cause.to_owned(), cure, place }
}

fn sentence(words: &str) -> String {
    let (first, rest) = words.split_at(words.ceil_char_boundary(1));
    let stop = if words.ends_with(['.', '?']) { "" } else { "." };
    format!("{}{rest}{stop}", first.to_uppercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cure_is_the_hint_or_the_messages_own_or_a_known_one() {
        let told = |diagnostic: Diagnostic| {
            let Trouble { cause, cure, .. } =
                describe("warning", String::new(), &diagnostic, "Else.");
            format!("{cause} / {cure}")
        };
        assert_eq!(
            told(Diagnostic::new("a; b").hint("did you mean `c`?")),
            "a; b / Did you mean `c`?"
        );
        assert_eq!(told(Diagnostic::new("it is off; set it")), "it is off / Set it.");
        assert_eq!(
            told(Diagnostic::new("x is needless")),
            "x is needless / Remove the annotation."
        );
        assert_eq!(told(Diagnostic::new("")), " / Else.");
    }
}

//! kube's errors, without the parts of a kubeconfig that some of them quote.
//!
//! They are matched as text, since several come wrapped in errors that have no public fields.

/// How a message starts to quote, and what to say in place of all that follows.
const QUOTING: [(&str, &str); 6] = [
    ("failed to parse kubeconfig YAML", "it is malformed; `kubectl config view` says where"),
    ("auth exec command", "its credential plugin failed; run that command to see why"),
    ("failed exec auth", "its credential plugin failed; run that command to see why"),
    ("failed to parse auth exec output", "its credential plugin printed no ExecCredential"),
    ("configured proxy", "a proxy is set, in proxy-url or HTTPS_PROXY, and none is supported"),
    ("illegal section start", "a PEM block is damaged; each marker needs a line of its own"),
];

pub fn discreet(message: String) -> String {
    let found = QUOTING.iter().filter_map(|(start, instead)| Some((message.find(start)?, instead)));
    match found.min() {
        Some((at, instead)) => format!("{}{instead}", &message[..at]),
        None => message,
    }
}

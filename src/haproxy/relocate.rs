//! Makes a configuration written for one folder load from the working directory.

use std::borrow::Cow;

/// [`relocate_folders`] for the standard folders.
pub fn relocate<'a>(text: &'a str, base_dir: &str) -> Cow<'a, str> {
    relocate_folders(text, base_dir, &["maps", "ssl", "general"])
}

/// Replaces `base_dir` with `.` where it is the base of relative paths, or leads to one of
/// `folders`. Other paths below it are not the bundle's, and stay. So do line numbers.
pub fn relocate_folders<'a>(text: &'a str, base_dir: &str, folders: &[&str]) -> Cow<'a, str> {
    let base = base_dir.trim_end_matches('/');
    if !base.starts_with('/') {
        return text.into();
    }
    let mut relocated = String::new();
    let mut copied = 0;
    for (start, _) in text.match_indices(base) {
        let (before, after) = (&text[..start], &text[start + base.len()..]);
        let below = after.strip_prefix('/');
        let in_folder = folders.iter().any(|folder| {
            let rest = below.and_then(|below| below.strip_prefix(folder));
            rest.is_some_and(|rest| !rest.starts_with(is_in_name))
        });
        let keyword = before.trim_end_matches([' ', '\t', '"', '\'']);
        let is_base = ["origin", "crt-base", "ca-base"].iter().any(|name| keyword.ends_with(name))
            && !below.unwrap_or(after).starts_with(is_in_name);
        if (in_folder || is_base) && !before.ends_with(|c| c == '/' || is_in_name(c)) {
            relocated.extend([&text[copied..start], "."]);
            copied = start + base.len();
        }
    }
    if copied == 0 { text.into() } else { (relocated + &text[copied..]).into() }
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '-' | '_' | '.')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_paths_of_the_bundle_move() {
        for (text, expected) in [
            ("default-path origin /etc/haproxy\n", "default-path origin .\n"),
            ("crt-base /etc/haproxy/ssl", "crt-base ./ssl"),
            ("map(/etc/haproxy/maps/a) /etc/haproxy/ssl/b", "map(./maps/a) ./ssl/b"),
        ] {
            assert_eq!(relocate(text, "/etc/haproxy/"), expected);
        }
        for text in [
            "errorfile 400 /etc/haproxy/errors/400.http",
            "crt /usr/local/etc/haproxy/ssl/a /etc/haproxy/ssl2/a",
            "default-path origin /etc/haproxy2",
        ] {
            assert_eq!(relocate(text, "/etc/haproxy"), text);
        }
    }
}

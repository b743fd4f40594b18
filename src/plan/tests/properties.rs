//! Plans of random changes, judged by an applier that shares no code with the planner.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::haproxy::testing::seeded;

#[rustfmt::skip]
const LINES: &[&str] = &[
    "acl a src ::1", "acl b src ::2", "http-request deny", "http-request allow",
    "http-request tarpit", "retries 1", "retries 2", "timeout server 1s", "timeout queue 1s",
    "# a comment",
];

fn section(header: &'static str) -> impl Strategy<Value = String> {
    let lines = prop_oneof![2 => Just(vec![]), 1 => prop::collection::vec(select(LINES), 0..7)];
    let addresses = select(&["::1:1", "::1:2", "::1:1 weight 2", "a.test:1"][..]);
    let servers = prop::collection::btree_map(0..3, addresses, 0..3);
    (lines, servers, 0..12).prop_map(move |(lines, servers, shape)| {
        let servers = servers.iter().map(|(name, rest)| format!("server s{name} {rest}\n"));
        let body: String = lines.iter().map(|line| format!("{line}\n")).chain(servers).collect();
        match shape {
            0..=2 => String::new(),
            3 => format!("{header}\n|{body}"),
            _ => format!("{header}\n{body}"),
        }
    })
}

fn config() -> impl Strategy<Value = Bundle> {
    let sections =
        ["backend a from web", "backend b from web", "backend c from hashed"].map(section);
    (sections, subsequence(vec!["listen l from web\nbind :1\n"], 0..=1), 0..4).prop_map(
        |(sections, listen, luck)| {
            let listen = if luck == 0 { listen.concat() } else { String::new() };
            bundle(&[(CONFIG, &format!("{}|{listen}", sections.join("|")))])
        },
    )
}

fn map() -> impl Strategy<Value = Bundle> {
    let line = (0..12, 0..2).prop_map(|(key, value)| format!("/{key} {value}\n"));
    let chunk = prop::collection::vec(line, 0..2).prop_map(|lines| lines.concat());
    let chunks = prop::collection::vec(chunk, 1..6);
    chunks.prop_map(|chunks| bundle(&[("maps/routes", &chunks.join("|"))]))
}

fn unchunked(bundle: &Bundle) -> Bundle {
    let files = bundle.files.iter().map(|(path, file)| (path.clone(), chunked(&file.text())));
    Bundle { files: files.collect() }
}

/// Lists of lines, by section, keyword and name.
type Model = BTreeMap<[String; 3], Vec<String>>;

fn model(bundle: &Bundle) -> Model {
    let mut model = Model::new();
    let mut section = String::new();
    for line in bundle.text(CONFIG).unwrap().lines().map(str::trim) {
        let (keyword, name) = match line.split(' ').collect::<Vec<_>>()[..] {
            [""] | ["#", ..] => continue,
            [kind @ ("defaults" | "frontend" | "backend" | "listen"), name, ..] => {
                section = format!("{kind} {name}");
                ("", "")
            }
            [keyword @ ("server" | "bind" | "timeout"), name, ..] => (keyword, name),
            ref words => (words[0], ""),
        };
        model.entry([&*section, keyword, name].map(String::from)).or_default().push(line.into());
    }
    model
}

fn apply(model: &mut Model, change: &Change) {
    let key = |section: &str, keyword: &str, name: &str| [section, keyword, name].map(String::from);
    let (key, index, line) = match change {
        Change::Section { action: Action::Create, section, lines } => {
            (key(&section.to_string(), "", ""), 0, lines[0].join(" "))
        }
        Change::Section { section, lines, action } => {
            model.retain(|[owner, ..], _| *owner != section.to_string());
            if *action == Action::Update {
                let text = lines.iter().map(|line| line.join(" ") + "\n").collect::<String>();
                let files = imbl::OrdMap::unit(CONFIG.into(), chunked(&text));
                model.extend(self::model(&Bundle { files }));
            }
            return;
        }
        Change::CreateBackend { name, from, .. } => {
            (key(&format!("backend {name}"), "", ""), 0, format!("backend {name} from {from}"))
        }
        Change::DeleteBackend { name } => {
            let section = format!("backend {name}");
            assert!(!model.keys().any(|[owner, kind, _]| *owner == section && kind == "server"));
            return model.retain(|[owner, ..], _| *owner != section);
        }
        Change::Server { backend, name, new, .. } => {
            let text = new.iter().map(|new| new.to_string().replace(" maxconn 9", ""));
            let line = format!("server {name} {}", text.collect::<String>());
            (key(&format!("backend {backend}"), "server", name), 0, line)
        }
        Change::Child { section, kind, name, index, new, .. } => {
            let line = new.iter().map(|new| new.join(" ")).collect();
            (key(&section.to_string(), kind, name.as_deref().unwrap_or("")), *index, line)
        }
        other => panic!("unexpected {other}"),
    };
    let parent = [key[0].clone(), String::new(), String::new()];
    assert!(key == parent || model.contains_key(&parent), "{change} has no parent");
    let list = model.entry(key).or_default();
    match change.action() {
        Action::Create => list.insert(index, line),
        Action::Update => list[index] = line,
        Action::Delete => drop(list.remove(index)),
    }
    model.retain(|_, list| !list.is_empty());
}

/// The entries of the routes map, with those of one key in their order.
fn entries(bundle: &Bundle) -> Vec<(String, String)> {
    let text = bundle.text("maps/routes").unwrap();
    let pairs = text.lines().filter_map(|line| line.split_once(' '));
    let mut entries: Vec<(String, String)> = pairs.map(|(k, v)| (k.into(), v.into())).collect();
    entries.sort_by(|a, b| a.0.cmp(&b.0));
    entries
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn applying_a_plan_to_the_old_configuration_gives_the_new(old in config(), new in config()) {
        let mut applied = model(&old);
        for operation in between(&old, &new).operations {
            apply(&mut applied, &operation.change);
        }
        prop_assert_eq!(applied, model(&new));
    }

    #[test]
    fn reading_only_changed_chunks_gives_the_same_plan(old in config(), new in config()) {
        let whole = between(&unchunked(&old), &unchunked(&new));
        prop_assert_eq!(&between(&old, &new), &whole);
        prop_assert_eq!(&between(&unchunked(&old), &new), &whole);
    }

    #[test]
    fn the_early_part_never_reloads(old in config(), new in config()) {
        let early = early(&old, &new, &Facts::of(&old, Version::LATEST));
        prop_assert_eq!(between(&old, &early).reload_reason(), None);
    }

    #[test]
    fn a_map_follows_any_series_of_changes(series in prop::collection::vec(map(), 2..6)) {
        let mut facts = Facts::of(&series[0], Version::LATEST);
        let mut live = entries(&series[0]);
        for pair in series.windows(2) {
            let plan = plan(&pair[0], &pair[1], &facts).unwrap();
            for operation in plan.runtime_order() {
                match operation.change.clone() {
                    Change::ReplaceMap { entries, .. } => {
                        live = entries.into_iter().map(|(key, value)| (key, value.0)).collect();
                    }
                    Change::Entry { key, old, new, .. } => {
                        live.retain(|(other, _)| old.is_none() || *other != key);
                        live.extend(new.map(|value| (key, value.0)));
                    }
                    other => panic!("unexpected {other}"),
                }
            }
            facts.advance(&plan);
            live.sort_by(|a, b| a.0.cmp(&b.0));
            prop_assert_eq!(&live, &entries(&pair[1]));
        }
    }
}

//! `bowline status`

use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::{Args, ValueEnum};
use k8s_openapi::jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::table::table;
use super::{Failure, Outcome, TextOrJson, print};
use crate::admin::{Change, Page, Reload, Route, Summary, Trouble};
use crate::secret::hide;

#[derive(Args)]
pub struct Status {
    /// What to list [default: the Pods, and the latest of all but the routes]
    #[arg(value_enum)]
    list: Option<List>,
    /// List only what has all of these words, such as a host or a namespace
    words: Vec<String>,
    /// The controller's admin port
    #[arg(
        long,
        env = "BOWLINE_ADMIN",
        value_name = "ADDRESS:PORT",
        default_value = "127.0.0.1:9090"
    )]
    admin: String,
    /// How many to list, up to 1000 [default: 50, or 5 of each]
    #[arg(long)]
    limit: Option<usize>,
    #[arg(short, long, value_enum, default_value_t)]
    output: TextOrJson,
}

#[derive(Clone, Copy, ValueEnum)]
enum List {
    Routes,
    Problems,
    Changes,
    Reloads,
}

impl Status {
    /// Fails if there is a problem graver than a warning.
    pub fn run(self) -> Outcome {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let lists = match self.list {
            None => vec![List::Problems, List::Changes, List::Reloads],
            // What was refused, or lost to an older object, has made no route.
            Some(List::Routes) => vec![List::Routes, List::Problems],
            Some(list) => vec![list],
        };
        let mut data = Map::new();
        for name in ["status"].into_iter().chain(lists.iter().map(|list| list.name())) {
            data.insert(name.to_owned(), runtime.block_on(self.get(name))?);
        }
        add_problems_of_routes(&mut data);
        let summary: Summary = read(&data["status"])?;
        if !summary.leads {
            let leader = summary.leader.unwrap_or_else(|| "not elected yet".to_owned());
            return Err(
                anyhow!("this replica only follows; ask the leader, which is {leader}").into()
            );
        }
        let mut sections = Vec::from_iter(self.list.is_none().then(|| pods(&summary)));
        for list in lists {
            sections.push(list.describe(&data[list.name()])?);
        }
        print(&match self.output {
            TextOrJson::Text => sections.join("\n"),
            TextOrJson::Json => format!("{:#}\n", Value::from(data)),
        })?;
        if summary.errors + summary.quarantined == 0 { Ok(()) } else { Err(Failure::Reported) }
    }

    async fn get(&self, name: &str) -> anyhow::Result<Value> {
        let address = self.admin.trim_start_matches("http://").trim_end_matches('/');
        // The variable may be the controller's own, which says where it listens.
        let address = address.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:");
        let limit = self.limit.unwrap_or(if self.list.is_some() { 50 } else { 5 });
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]);
        let request = (client.timeout(Duration::from_secs(30)).build()?)
            .get(format!("http://{address}/debug/{name}"))
            .query(&[("q", self.words.join(" ")), ("limit", limit.to_string())]);
        let address = hide(&format!("http://{address}"));
        let response = request.send().await.map_err(|error| {
            anyhow!(
                "no controller answers at {address}: {}; pass --admin, or run \
                 `kubectl port-forward POD 9090`",
                anyhow::Error::from(error).root_cause()
            )
        })?;
        let (status, text) = (response.status(), response.text().await?);
        let start = text.lines().next().unwrap_or_default().escape_debug().take(200);
        serde_json::from_str(&text).ok().filter(|_| status.is_success()).with_context(|| {
            format!("{address} gives no status, but {status}: {}", String::from_iter(start))
        })
    }
}

/// They need not hold the words that found their route.
fn add_problems_of_routes(data: &mut Map<String, Value>) {
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let routes = data.get("routes").map(|page| items(&page["items"])).unwrap_or_default();
    let Some(page) = data.get_mut("problems").filter(|page| page.is_object()) else { return };
    let mut listed = items(&page["items"]);
    for problem in routes.iter().flat_map(|route| items(&route["problems"])) {
        listed.extend((!listed.contains(&problem)).then_some(problem));
    }
    page["total"] = page["total"].as_u64().max(Some(listed.len() as u64)).into();
    page["items"] = listed.into();
}

fn read<T: DeserializeOwned>(value: &Value) -> anyhow::Result<T> {
    T::deserialize(value).context("the answer is not understood; use the controller's own release")
}

impl List {
    fn name(self) -> &'static str {
        match self {
            Self::Routes => "routes",
            Self::Problems => "problems",
            Self::Changes => "changes",
            Self::Reloads => "reloads",
        }
    }

    fn describe(self, page: &Value) -> anyhow::Result<String> {
        let Page::<Value> { total, items, .. } = read(page)?;
        let body = match self {
            _ if total == 0 => return Ok(format!("No {}.\n", self.name())),
            Self::Routes => routes(&read::<Vec<_>>(&page["items"])?),
            Self::Problems => problems(&read::<Vec<_>>(&page["items"])?),
            Self::Changes => changes(&read::<Vec<_>>(&page["items"])?),
            Self::Reloads => reloads(&read::<Vec<_>>(&page["items"])?),
        };
        Ok(format!("{} of {total} {}:\n{body}", items.len(), self.name()))
    }
}

fn pods(Summary { version, pods, .. }: &Summary) -> String {
    let rows = pods.iter().map(|pod| {
        let lag = if pod.state == "in_step" { String::new() } else { duration(pod.lag_seconds) };
        let [haproxy, reason] =
            [&pod.haproxy, &pod.reason].map(|one| one.clone().unwrap_or_default());
        [pod.name.clone(), pod.state.replace('_', " "), haproxy, lag, reason]
    });
    let in_step = pods.iter().filter(|pod| pod.state == "in_step").count();
    let table = table(["POD", "STATE", "HAPROXY", "LAG", "WHY"], rows);
    format!("bowline {version}: {in_step} of {} Pods are in step.\n{table}", pods.len())
}

fn routes(routes: &[Route]) -> String {
    let rows = routes.iter().map(|route| {
        let backends = route.backends.iter().map(|backend| {
            format!("{} ({})", backend.name, some_of(&backend.endpoints, backend.endpoint_count))
        });
        let exact = if route.path_type == "exact" { " (exact)" } else { "" };
        let patterns: String = route.patterns.iter().map(|one| format!(" ~ {one}")).collect();
        let gateway = route.gateway.as_ref().map(|one| format!(" on {one}")).unwrap_or_default();
        let certificate = (route.certificate.as_ref())
            .map(|one| format!("{} until {}", one.file, one.expires.strftime("%F")));
        [
            format!("{}{}{exact}{patterns}{gateway}", route.host, route.path),
            route.state.clone(),
            route.objects.join(", "),
            backends.collect::<Vec<_>>().join(", "),
            certificate.unwrap_or_default(),
        ]
    });
    table(["ROUTE", "STATE", "OBJECT", "BACKENDS", "CERTIFICATE"], rows)
}

fn problems<'a>(troubles: impl IntoIterator<Item = &'a Trouble>) -> String {
    let one = |Trouble { severity, object, cause, cure, place }: &Trouble| {
        let place = place.as_ref().map(|place| format!(" (at {place})")).unwrap_or_default();
        let lines = [format!("{severity}: {object}: {cause}{place}"), format!("  {cure}")];
        lines.map(|line| line.replace(char::is_control, " ") + "\n").concat()
    };
    troubles.into_iter().map(one).collect()
}

fn changes(changes: &[Change]) -> String {
    let rows = changes.iter().map(|change| {
        let latency = match (&change.waiting_for[..], change.latency_seconds) {
            ([], seconds) => seconds.map_or("not timed".to_owned(), duration),
            (pods, _) => format!("waits for {}", some_of(pods, pods.len())),
        };
        [
            clock(change.time),
            latency,
            change.lane.clone().unwrap_or_default(),
            change.applied.operation_count.to_string(),
            some_of(&change.subjects, change.subject_count),
        ]
    });
    table(["TIME", "LIVE IN", "LANE", "OPERATIONS", "WHAT CHANGED"], rows)
}

fn reloads(reloads: &[Reload]) -> String {
    let rows = reloads.iter().map(|Reload { time, pod, subjects, applied, .. }| {
        let reason = applied.reload.clone().unwrap_or_default();
        [clock(*time), pod.clone(), some_of(subjects, subjects.len()), reason]
    });
    table(["TIME", "POD", "WHAT CHANGED", "WHY"], rows)
}

fn some_of(names: &[String], count: usize) -> String {
    let shown = &names[..names.len().min(3)];
    match count.saturating_sub(shown.len()) {
        0 if count == 0 => "none".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1000.0) } else { format!("{seconds:.1} s") }
}

fn clock(time: Timestamp) -> String {
    format!("{time:.0}")
}

//! `rsvpx top`: a running switch's rates, again and again.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::ensure;
use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::terminal::{
    self, Clear, ClearType, DisableLineWrap, EnableLineWrap, EnterAlternateScreen, LeaveAlternateScreen,
};
use crossterm::{cursor, execute, queue};
use rsvpx_bench::report::grouped;
use rsvpx_control::report::{Counts, Queue, Resources};
use rsvpx_daemon::config::Notation;
use rsvpx_daemon::socket::{Client, LinkReport, Subject};
use serde::Serialize;

use super::options::Socket;
use super::show::rows::Row;
use crate::interruption::stop_on_signal;
use crate::output::{json_line, mebibytes, table};

/// Between two looks for a signal.
const GLANCE: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Between two views, from 100ms to 1min
    #[arg(short, long, value_name = "TIME", value_parser = Duration::read, default_value = "1s")]
    interval: Duration,
    /// End after so many views, and print them one below the other
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    /// Print each view as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

/// The serialized names are the keys of `--json`.
#[derive(Serialize)]
struct View {
    /// For each second since the view before.
    rates: Counts,
    counters: Counts,
    resources: Resources,
    links: Vec<LinkReport>,
    queues: Vec<Queue>,
}

pub(crate) fn run(Args { interval, count, json, socket }: Args) -> anyhow::Result<ExitCode> {
    ensure!(
        (Duration::from_millis(100)..=Duration::from_mins(1)).contains(&interval),
        "the interval must be from 100ms to 1min"
    );
    let (mut client, interrupted) = (Client::connect(&socket.path)?, stop_on_signal()?);
    let (mut before, mut then): (Counts, _) = (client.show_one(Subject::Counters)?, Instant::now());
    let is_live = !json && count.is_none() && io::stdout().is_terminal() && io::stdin().is_terminal();
    let screen = is_live.then(Screen::take).transpose()?;
    for number in 0..count.unwrap_or(u64::MAX) {
        let pause = if is_live && number == 0 { GLANCE * 2 } else { interval };
        if !waits_out(then + pause, &interrupted, is_live)? {
            break;
        }
        let counters = client.show_one(Subject::Counters)?;
        let view = View {
            rates: rates(&counters, &before, std::mem::replace(&mut then, Instant::now()).elapsed()),
            counters,
            resources: client.show_one(Subject::Resources)?,
            links: client.show(Subject::Links).collect::<anyhow::Result<_>>()?,
            queues: client.show(Subject::Queues).collect::<anyhow::Result<_>>()?,
        };
        before = view.counters.clone();
        match &screen {
            Some(screen) => screen.draw(&view.text())?,
            None if json => writeln!(io::stdout(), "{}", json_line(&view)?)?,
            None => writeln!(io::stdout(), "{}\n", view.text())?,
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// False if the user has had enough.
fn waits_out(until: Instant, interrupted: &AtomicBool, reads_keys: bool) -> io::Result<bool> {
    while let Some(left) = until.checked_duration_since(Instant::now()).filter(|_| !interrupted.load(Relaxed)) {
        if !reads_keys {
            thread::sleep(left.min(GLANCE));
        } else if event::poll(left.min(GLANCE))?
            && let Event::Key(key) = event::read()?
            && matches!(
                (key.code, key.modifiers),
                (KeyCode::Char('q') | KeyCode::Esc, _) | (KeyCode::Char('c'), KeyModifiers::CONTROL)
            )
        {
            return Ok(false);
        }
    }
    Ok(!interrupted.load(Relaxed))
}

fn rates(now: &Counts, before: &Counts, time: Duration) -> Counts {
    let rate = |now: u64, before: u64| (now.saturating_sub(before) as f64 / time.as_secs_f64()).round() as u64;
    let each = |group: fn(&Counts) -> &BTreeMap<String, u64>| {
        group(now)
            .iter()
            .map(|(name, &count)| (name.clone(), rate(count, group(before).get(name).copied().unwrap_or(0))))
            .collect()
    };
    Counts {
        fast_path_messages: rate(now.fast_path_messages, before.fast_path_messages),
        software_messages: rate(now.software_messages, before.software_messages),
        connections: rate(now.events["established"], before.events["established"]),
        received: each(|it| &it.received),
        sent: each(|it| &it.sent),
        drops: each(|it| &it.drops),
        refusals: each(|it| &it.refusals),
        events: each(|it| &it.events),
    }
}

impl View {
    fn text(self) -> String {
        let Self { rates, counters, resources, links, queues } = self;
        let [calls, fast, slow, held, most] = [
            rates.connections,
            rates.fast_path_messages,
            rates.software_messages,
            resources.connections,
            resources.max_connections,
        ]
        .map(grouped);
        let memory = resources.resident_bytes.map(|bytes| format!(", in {}", mebibytes(bytes))).unwrap_or_default();
        let mut parts = vec![
            format!(
                "{calls} calls/s; {fast} messages/s on the fast path, {slow} in software\n{held} of {most} connections{memory}"
            ),
            table(LinkReport::HEADINGS, links.into_iter().map(Row::cells)),
        ];
        if !queues.is_empty() {
            parts.push(table(Queue::HEADINGS, queues.into_iter().map(Row::cells)));
        }
        let groups = [
            ("dropped", &rates.drops, &counters.drops),
            ("refused", &rates.refusals, &counters.refusals),
            ("received", &rates.received, &counters.received),
            ("sent", &rates.sent, &counters.sent),
            ("event", &rates.events, &counters.events),
        ];
        let rows = groups.into_iter().flat_map(|(group, rates, totals)| {
            let happened = totals.iter().filter(|&(_, &total)| total > 0);
            happened.map(move |(name, &total)| vec![format!("{group} {name}"), grouped(rates[name]), grouped(total)])
        });
        parts.push(table(&["COUNTER", "A SECOND", "IN ALL"], rows));
        parts.join("\n\n")
    }
}

/// Dropping it gives the terminal back.
struct Screen;

impl Screen {
    fn take() -> io::Result<Self> {
        terminal::enable_raw_mode()?;
        let screen = Self;
        execute!(io::stdout(), EnterAlternateScreen, DisableLineWrap, cursor::Hide).map(|()| screen)
    }

    fn draw(&self, text: &str) -> io::Result<()> {
        let (mut frame, (width, height)) = (Vec::new(), terminal::size()?);
        for (row, line) in (0..height).zip(["rsvpx top (q quits)"].into_iter().chain(text.lines())) {
            queue!(frame, cursor::MoveTo(0, row), Clear(ClearType::CurrentLine))?;
            frame.extend(line.chars().take(width.into()).collect::<String>().bytes());
        }
        queue!(frame, Clear(ClearType::FromCursorDown))?;
        io::stdout().write_all(&frame).and_then(|()| io::stdout().flush())
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        _ = execute!(io::stdout(), cursor::Show, EnableLineWrap, LeaveAlternateScreen);
        _ = terminal::disable_raw_mode();
    }
}

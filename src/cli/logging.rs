//! Standard error: log lines, and a progress bar on a terminal.

use std::{
    fmt,
    io::{self, IsTerminal, Write},
    sync::{Mutex, OnceLock},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    prelude::*,
    registry::LookupSpan,
};

use crate::{Iteration, Observer};

/// The least time between two lines of progress, unless every iteration is asked for.
const LINE_INTERVAL: Duration = Duration::from_secs(1);

static BAR: OnceLock<ProgressBar> = OnceLock::new();

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct LogOptions {
    /// Print only warnings and errors on standard error
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Log every iteration; twice, also every command to a worker with its bytes and time
    #[arg(long, short, global = true, conflicts_with = "quiet", action = clap::ArgAction::Count)]
    verbose: u8,
    /// The form of log lines
    #[arg(long, global = true, value_enum, default_value = "text", env = "COGENT_LOG_FORMAT")]
    log_format: LogFormat,
}

impl LogOptions {
    pub(super) fn install(&self) {
        let level = match (self.quiet, self.verbose) {
            (true, _) => LevelFilter::WARN,
            (_, 2..) => LevelFilter::DEBUG,
            _ => LevelFilter::INFO,
        };
        let registry =
            tracing_subscriber::registry().with(Targets::new().with_target("cogent", level));
        let layer =
            tracing_subscriber::fmt::layer().with_writer(|| AboveBar).log_internal_errors(false);
        // This fails only if the program that embeds us has a subscriber of its own.
        let _ = match self.log_format {
            LogFormat::Text => registry.with(layer.event_format(PlainLines)).try_init(),
            LogFormat::Json => {
                registry.with(layer.json().flatten_event(true).with_target(false)).try_init()
            }
        };
    }

    pub(super) fn observer(&self) -> Observer {
        if io::stderr().is_terminal()
            && !self.quiet
            && self.verbose == 0
            && self.log_format == LogFormat::Text
        {
            return bar_observer();
        }
        let (verbose, json) = (self.verbose > 0, self.log_format == LogFormat::Json);
        let last = Mutex::new(None::<Instant>);
        Observer::new(move |iteration| {
            let Ok(mut last) = last.lock() else { return };
            if verbose || last.is_none_or(|last| last.elapsed() >= LINE_INTERVAL) {
                *last = Some(Instant::now());
                let Iteration {
                    number,
                    seconds,
                    stage,
                    objective,
                    relative_gap,
                    atoms,
                    validation_rmse,
                    test_rmse,
                    ..
                } = iteration;
                match json {
                    true => tracing::info!(
                        number,
                        seconds,
                        stage,
                        objective,
                        relative_gap,
                        atoms,
                        validation_rmse,
                        test_rmse,
                        "iteration"
                    ),
                    false => tracing::info!("{seconds:7.2} s  {}", describe(iteration)),
                }
            }
        })
    }
}

/// The bar fills as the gap closes: it is full at 1e-4, on a log scale.
fn bar_observer() -> Observer {
    const LENGTH: f64 = 100.0;
    let bar = BAR.get_or_init(|| {
        let style = ProgressStyle::with_template("{spinner} {elapsed:>4} [{bar:16}] {wide_msg}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        ProgressBar::new(LENGTH as u64).with_style(style).with_message("loading")
    });
    bar.enable_steady_tick(Duration::from_millis(120));
    Observer::new(|iteration| {
        if let Some(gap) = iteration.relative_gap {
            bar.set_position((-gap.log10() / 4.0 * LENGTH).clamp(0.0, LENGTH) as u64);
        }
        bar.set_message(describe(iteration));
    })
}

pub(super) fn clear_progress() {
    BAR.get().into_iter().for_each(ProgressBar::finish_and_clear);
}

fn describe(iteration: &Iteration) -> String {
    let Iteration { number, stage, atoms, objective, .. } = iteration;
    let parts = [
        Some(format!("{stage} {number}: {atoms} atoms")),
        iteration.relative_gap.map(|gap| format!("gap {gap:.1e}")),
        iteration.validation_rmse.map(|rmse| format!("validation {rmse:.5}")),
        iteration.test_rmse.map(|rmse| format!("test {rmse:.5}")),
        Some(format!("objective {objective:.8e}")),
        iteration.lambda.map(|lambda| format!("lambda {lambda:.4e}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// Standard error, with the progress bar kept below what is written.
struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write_all(bytes).map(|()| bytes.len());
        BAR.get().map_or_else(write, |bar| bar.suspend(write))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// One event a line. Control characters are escaped, since file names and ids are users' text.
struct PlainLines;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for PlainLines
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        for character in message.chars() {
            match character.is_control() {
                true => write!(writer, "{}", character.escape_default())?,
                false => writer.write_char(character)?,
            }
        }
        writeln!(writer)
    }
}

//! The `wigwag` command.

mod demo;
mod export;
mod output;
mod serve;
mod telemetry;
mod validate;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::Parser;
use tracing_subscriber::EnvFilter;

/// A real-time and telemetry server.
#[derive(Parser)]
#[command(name = "wigwag", version)]
enum Command {
    /// Run the server.
    Serve(serve::Options),
    /// Write stored records to standard output, oldest first. The server may be running.
    Export(export::Options),
    /// Check a saved Application Insights payload. Exits with 1 if any item is rejected.
    Validate(validate::Options),
}

fn main() -> ExitCode {
    let command = Command::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .init();
    let outcome = match command {
        Command::Serve(options) => serve::run(options),
        Command::Export(options) => export::run(options),
        Command::Validate(options) => validate::run(options),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("wigwag: {error:#}");
            ExitCode::FAILURE
        }
    }
}

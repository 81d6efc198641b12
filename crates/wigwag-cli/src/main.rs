//! The `wigwag` command.

mod demo;
mod serve;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::Parser;
use tracing_subscriber::EnvFilter;

/// A real-time server for browsers and SignalR clients.
#[derive(Parser)]
#[command(name = "wigwag", version)]
enum Command {
    /// Run the server.
    Serve(serve::Options),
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
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("wigwag: {error:#}");
            ExitCode::FAILURE
        }
    }
}

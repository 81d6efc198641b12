//! An ingest endpoint for lines of `name=number`, over HTTP and over connections.
//!
//! `cargo run -p wigwag-examples --example custom_decoder [ADDR] [DIR]`, then
//! `curl -d 'temperature=21.5' http://127.0.0.1:8080/readings` and `wigwag export`.

use tokio::net::TcpListener;
use wigwag::Router;
use wigwag_ingest::{Items, Pipeline, Record, Upload};
use wigwag_store::Sqlite;

fn decode(upload: &Upload, items: &mut Items) -> wigwag::Result<()> {
    for line in upload.text()?.lines() {
        let (name, value) = line.split_once('=').ok_or("Expected name=number")?;
        items.push(Record::new("reading", name, value.parse::<f64>()?)?)?;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> wigwag::Result<()> {
    let (address, directory) = (std::env::args().nth(1), std::env::args().nth(2));
    let store = Sqlite::open(directory.as_deref().unwrap_or("wigwag-data"))?;
    let readings = Pipeline::new(store).intake("sensors", decode);
    let router = Router::new()
        .post("/readings", readings.clone())
        .connection("/ingest/readings", readings);

    let listener = TcpListener::bind(address.as_deref().unwrap_or("127.0.0.1:8080")).await?;
    println!("Listening on http://{}/readings", listener.local_addr()?);
    Ok(wigwag::serve(listener, router).await?)
}

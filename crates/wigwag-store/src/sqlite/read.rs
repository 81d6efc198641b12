//! Turns a query into SQL, and rows into a page.

use rusqlite::types::Value;
use rusqlite::{Connection, Row, params_from_iter};
use serde_json::value::RawValue;
use wigwag::Result;
use wigwag_ingest::{Record, Timestamp};

use super::write::split;
use crate::query::PAGE_SIZE;
use crate::{Page, Query};

/// Up to this many rows are cheaper to find by time and sort than to look for in the order of ids.
const FEW_ROWS: i64 = 10_000;

pub(super) fn page(reader: &Connection, query: &Query) -> Result<Page> {
    let (sql, values) = select(reader, query)?;
    let mut statement = reader.prepare_cached(&sql)?;
    let mut rows = statement.query(params_from_iter(values))?;
    let (mut page, mut size) = (Page::default(), 0);
    while let Some(row) = rows.next()? {
        let (time, name, data) = (time_of(row)?, text(row, "name")?, text(row, "data")?);
        if !query.matches_content(time, name, data) {
            continue;
        }
        if page.records.len() == query.limit || size >= PAGE_SIZE {
            page.has_more = true;
            break;
        }
        size += name.len() + data.len();
        let data: &RawValue = serde_json::from_str(data)?;
        let received = Timestamp::from_nanosecond(row.get::<_, i64>("received")?.into())?;
        let record = Record::new(text(row, "kind")?.to_owned(), name, data)?
            .with_id(row.get::<_, i64>("id")?.unsigned_abs())
            .with_origin(text(row, "source")?.to_owned(), received)
            .with_time(time);
        page.records.push(record);
    }
    Ok(page)
}

/// SQL narrows the rows down. Text, and time below a microsecond, are left to the caller.
fn select(reader: &Connection, query: &Query) -> Result<(String, Vec<Value>)> {
    let id = |id: u64| Value::from(i64::try_from(id).unwrap_or(i64::MAX));
    let (since, until) = (
        query.since.map(|t| split(t).0),
        query.until.map(|t| split(t).0),
    );
    let is_narrow = since.or(until).is_some() && count_up_to_few(reader, since, until)? < FEW_ROWS;
    // Named, because without statistics the planner may sort the whole table for each page.
    let access = match query {
        _ if is_narrow => "INDEXED BY records_by_time",
        Query { name: Some(_), .. } => "INDEXED BY records_by_name",
        Query { kind: Some(_), .. } => "INDEXED BY records_by_kind",
        Query {
            source: Some(_), ..
        } => "INDEXED BY records_by_source",
        _ => "NOT INDEXED",
    };
    let conditions = [
        (" AND source = ?", query.source.clone().map(Value::from)),
        (" AND kind = ?", query.kind.clone().map(Value::from)),
        (" AND name = ?", query.name.clone().map(Value::from)),
        (" AND time >= ?", since.map(Value::from)),
        (" AND time <= ?", until.map(Value::from)),
        (" AND id > ?", query.after.map(id)),
        (" AND id < ?", query.before.map(id)),
    ];
    let (filter, values): (String, _) = (conditions.into_iter())
        .filter_map(|(condition, value)| Some((condition, value?)))
        .unzip();
    let order = if query.newest_first { "DESC" } else { "ASC" };
    let sql = match is_narrow {
        // Sorting only the ids keeps the data of rows past the page out of memory.
        true => format!("WHERE id IN (SELECT id FROM records {access} WHERE true{filter})"),
        false => format!("{access} WHERE true{filter}"),
    };
    Ok((
        format!("SELECT * FROM records {sql} ORDER BY id {order}"),
        values,
    ))
}

fn count_up_to_few(reader: &Connection, since: Option<i64>, until: Option<i64>) -> Result<i64> {
    let sql = "SELECT count(*) FROM (SELECT 1 FROM records WHERE time BETWEEN ? AND ? LIMIT ?)";
    let values = [
        since.unwrap_or(i64::MIN),
        until.unwrap_or(i64::MAX),
        FEW_ROWS,
    ];
    Ok(reader
        .prepare_cached(sql)?
        .query_row(values, |row| row.get(0))?)
}

fn text<'a>(row: &'a Row<'_>, column: &str) -> Result<&'a str> {
    Ok(row.get_ref(column)?.as_str()?)
}

fn time_of(row: &Row<'_>) -> Result<Timestamp> {
    let part = |column| row.get::<_, i64>(column).map(i128::from);
    Ok(Timestamp::from_nanosecond(
        part("time")? * 1000 + part("time_ns")?,
    )?)
}

//! Turns a query into SQL.

use tokio_postgres::types::Type;
use wigwag_ingest::Timestamp;

use super::values::{Microseconds, Parameters, escape};
use crate::Query;
use crate::layout::{BLOCK_BITS, block_ids, split};
use crate::query::PAGE_SIZE;

pub(super) type Select = (String, Parameters);
/// A column, and the placeholder of the value that it must have.
type Label = (&'static str, String);

/// Up to `limit` rows, and no more than fill a page. `found` is their number before that cut.
pub(super) fn rows(query: &Query, block: Option<i64>, limit: usize) -> Select {
    let mut values = Parameters::default();
    let direction = if query.newest_first { "DESC" } else { "ASC" };
    let mut conditions = times(query, &mut values);
    let (after, before) = block_ids(query, block);
    conditions.push(format!("id > {after} AND id < {before}"));
    let mut labels = labels(query, &mut values);
    let mut order = format!("id {direction}");
    if let Some(block) = block {
        conditions.push(format!("id >> {BLOCK_BITS} = {block}"));
    } else if let Some((columns, key)) = take_indexed(&mut labels) {
        // Given `=`, the planner may walk the primary key and hope to meet the value soon. Only the
        // columns' own index has this order.
        conditions.push(format!(
            "({columns}) IS NOT NULL
             AND ({columns}, id) > ({key}, {after}) AND ({columns}, id) < ({key}, {before})"
        ));
        order = format!("{columns}, id").replace(',', &format!(" {direction},")) + " " + direction;
    }
    conditions.extend(labels.iter().map(equality));
    conditions.extend(text(query, &mut values));
    let conditions = conditions.join(" AND ");
    let sql = format!(
        "SELECT * FROM (
             SELECT *, count(*) OVER () AS found, sum(size) OVER (ORDER BY id {direction}) AS filled
             FROM (SELECT id, source, kind, name, time, time_ns, received, received_ns, data_text,
                          octet_length(data_text) AS size
                   FROM wigwag.records WHERE {conditions} ORDER BY {order} LIMIT {limit}) matches
         ) measured WHERE filled - size < {PAGE_SIZE} ORDER BY id {direction}"
    );
    (sql, values)
}

/// The blocks that may hold a match, in the query's order.
pub(super) fn blocks(query: &Query) -> Select {
    let mut values = Parameters::default();
    let direction = if query.newest_first { "DESC" } else { "ASC" };
    let (after, before) = block_ids(query, None);
    let [since, until] = [(query.since, Timestamp::MIN), (query.until, Timestamp::MAX)]
        .map(|(time, otherwise)| Microseconds(split(time.unwrap_or(otherwise)).0))
        .map(|time| values.add(time, Type::TIMESTAMPTZ));
    // One index lookup each: whether the first entry from one key is still within another.
    let has_entry = |columns: &str, from: String, to: String| {
        format!(
            "(SELECT ({columns}) <= ({to}) FROM wigwag.records
              WHERE ({columns}) >= ({from}) ORDER BY {columns} LIMIT 1)"
        )
    };
    let by_time = format!("id >> {BLOCK_BITS}, time");
    let (from, to) = (format!("block, {since}"), format!("block, {until}"));
    let mut conditions = has_entry(&by_time, from, to);
    if let Some((columns, key)) = take_indexed(&mut labels(query, &mut values)) {
        let from = format!("{key}, block << {BLOCK_BITS}");
        let to = format!("{key}, ((block + 1) << {BLOCK_BITS}) - 1");
        conditions += " AND ";
        conditions += &has_entry(&format!("{columns}, id"), from, to);
    }
    let sql = format!(
        "SELECT block
         FROM (SELECT min(id), max(id) FROM wigwag.records) ids,
              generate_series(greatest(min, {after}) >> {BLOCK_BITS},
                              least(coalesce(max, 0), {before}) >> {BLOCK_BITS}) block
         WHERE {conditions} ORDER BY block {direction}"
    );
    (sql, values)
}

/// A time within each bucket of `width` seconds, a source and a count. It ignores the query's text.
pub(super) fn counts(query: &Query, width: i64) -> Select {
    let mut values = Parameters::default();
    let mut conditions = times(query, &mut values);
    let (after, before) = block_ids(query, None);
    conditions.push(format!("id > {after} AND id < {before}"));
    conditions.extend(labels(query, &mut values).iter().map(equality));
    let conditions = conditions.join(" AND ");
    // Whole seconds first, which a float holds exactly.
    let second = "date_part('epoch', date_bin('1 second', time, '4714-12-01 00:00Z BC'))";
    let sql = format!(
        "SELECT min(time), source, count(*) FROM wigwag.records WHERE {conditions}
         GROUP BY floor({second} / {width}), source"
    );
    (sql, values)
}

/// The most selective comes first.
fn labels(query: &Query, values: &mut Parameters) -> Vec<Label> {
    let labels = [
        ("operation", &query.operation),
        ("name", &query.name),
        ("source", &query.source),
        ("kind", &query.kind),
    ];
    let set = labels.into_iter().filter_map(|(column, value)| {
        Some((column, values.add(escape(value.as_ref()?), Type::TEXT)))
    });
    set.collect()
}

/// Takes the labels that the best index begins with, as a list of columns and one of values.
fn take_indexed(labels: &mut Vec<Label>) -> Option<(String, String)> {
    let count = match labels[..] {
        [] => return None,
        [("source", _), ("kind", _)] => 2,
        _ => 1,
    };
    let (columns, values): (Vec<_>, Vec<_>) = labels.drain(..count).unzip();
    Some((columns.join(", "), values.join(", ")))
}

fn equality((column, value): &Label) -> String {
    format!("{column} = {value}")
}

fn times(query: &Query, values: &mut Parameters) -> Vec<String> {
    let mut bound = |time: Option<Timestamp>, coarse, exact| {
        let (whole, rest) = split(time?);
        let whole = values.add(Microseconds(whole), Type::TIMESTAMPTZ);
        Some(format!(
            "time {coarse} {whole} AND (time <> {whole} OR time_ns {exact} {rest})"
        ))
    };
    let bounds = [
        bound(query.since, ">=", ">="),
        bound(query.until, "<=", "<"),
    ];
    bounds.into_iter().flatten().collect()
}

/// Rules out rows of plain ASCII. Escapes and the case of other letters are left to the caller.
fn text(query: &Query, values: &mut Parameters) -> Option<String> {
    let needle = values.add(escape(query.text.as_ref()?), Type::TEXT);
    Some(format!(
        r"(strpos(lower(name || data_text), {needle}) > 0 OR strpos(data_text, E'\\') > 0
           OR length(name || data_text) < octet_length(name) + octet_length(data_text))"
    ))
}

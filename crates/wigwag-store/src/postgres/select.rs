//! Turns a query into SQL.

use tokio_postgres::types::Type;
use wigwag_ingest::Timestamp;

use super::values::{Microseconds, Parameters, escape};
use crate::Query;
use crate::layout::{BLOCK_BITS, block_ids, split};
use crate::query::PAGE_SIZE;

pub(super) type Select = (String, Parameters);

/// Up to `limit` rows, and no more than fill a page. `found` is their number before that cut.
pub(super) fn rows(query: &Query, block: Option<i64>, limit: usize) -> Select {
    let mut values = Parameters::default();
    let direction = if query.newest_first { "DESC" } else { "ASC" };
    let mut conditions = times(query, &mut values);
    let (after, before) = block_ids(query, block);
    conditions.push(format!("id > {after} AND id < {before}"));
    let mut labels = labels(query, &mut values).into_iter();
    let mut order = format!("id {direction}");
    if let Some(block) = block {
        conditions.push(format!("id >> {BLOCK_BITS} = {block}"));
    } else if let Some((column, value)) = labels.next() {
        // Given `=`, the planner may walk the primary key and hope to meet the value soon. Only the
        // column's own index has this order.
        conditions.push(format!(
            "{column} IS NOT NULL
             AND ({column}, id) > ({value}, {after}) AND ({column}, id) < ({value}, {before})"
        ));
        order = format!("{column} {direction}, {order}");
    }
    conditions.extend(labels.map(|(column, value)| format!("{column} = {value}")));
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

/// The blocks that have a record in the query's time range, in its order.
pub(super) fn blocks(query: &Query) -> Select {
    let mut values = Parameters::default();
    let direction = if query.newest_first { "DESC" } else { "ASC" };
    let mut conditions = times(query, &mut values);
    conditions.push(format!("id >> {BLOCK_BITS} = block"));
    let conditions = conditions.join(" AND ");
    let (after, before) = block_ids(query, None);
    // The order keeps the planner from scanning the table for a first match.
    let sql = format!(
        "SELECT block
         FROM (SELECT min(id), max(id) FROM wigwag.records) ids,
              generate_series(greatest(min, {after}) >> {BLOCK_BITS},
                              least(coalesce(max, 0), {before}) >> {BLOCK_BITS}) block,
              LATERAL (SELECT FROM wigwag.records WHERE {conditions} ORDER BY time LIMIT 1) first
         ORDER BY block {direction}"
    );
    (sql, values)
}

/// A time within each bucket of `width` seconds, a source and a count. It ignores the query's text.
pub(super) fn counts(query: &Query, width: i64) -> Select {
    let mut values = Parameters::default();
    let mut conditions = times(query, &mut values);
    let (after, before) = block_ids(query, None);
    conditions.push(format!("id > {after} AND id < {before}"));
    let labels = labels(query, &mut values).into_iter();
    conditions.extend(labels.map(|(column, value)| format!("{column} = {value}")));
    let conditions = conditions.join(" AND ");
    // Whole seconds first, which a float holds exactly.
    let second = "date_part('epoch', date_bin('1 second', time, '4714-12-01 00:00Z BC'))";
    let sql = format!(
        "SELECT min(time), source, count(*) FROM wigwag.records WHERE {conditions}
         GROUP BY floor({second} / {width}), source"
    );
    (sql, values)
}

/// The columns that must equal a value, the most selective first.
fn labels(query: &Query, values: &mut Parameters) -> Vec<(&'static str, String)> {
    let labels = [
        ("operation", &query.operation),
        ("name", &query.name),
        ("kind", &query.kind),
        ("source", &query.source),
    ];
    let set = labels.into_iter().filter_map(|(column, value)| {
        Some((column, values.add(escape(value.as_ref()?), Type::TEXT)))
    });
    set.collect()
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

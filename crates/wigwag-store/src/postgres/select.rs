//! Turns a query into SQL.

use tokio_postgres::types::Type;
use wigwag_ingest::Timestamp;

use super::values::{Microseconds, Parameters, escape};
use crate::Query;
use crate::layout::{BLOCK_BITS, block_ids, split};
use crate::query::PAGE_SIZE;

pub(super) struct Select {
    pub(super) sql: String,
    pub(super) values: Parameters,
    /// The planner takes a range of row comparisons for nearly empty, and would sort all of it.
    pub(super) must_not_sort: bool,
}

/// A column, and the placeholder of the value that it must have.
type Label = (&'static str, String);

/// Up to `limit` rows, and no more than fill a page. `found` is their number before that cut.
pub(super) fn rows(query: &Query, block: Option<i64>, limit: usize) -> Select {
    let mut values = Parameters::default();
    let direction = if query.newest_first { "DESC" } else { "ASC" };
    let mut conditions = times(query, &mut values);
    let (after, before) = block_ids(query, block);
    let ids = format!("id > {after} AND id < {before}");
    let mut labels = labels(query, &mut values);
    let mut order = Vec::new();
    match block {
        Some(block) => conditions.push(format!("{ids} AND id >> {BLOCK_BITS} = {block}")),
        None if labels.is_empty() => conditions.push(ids.clone()),
        None => {
            let indexed = take_indexed(&mut labels);
            conditions.extend(walk(&indexed, query));
            order.extend(indexed.iter().map(|(column, _)| *column));
        }
    }
    order.push("id");
    let order = Vec::from_iter(order.iter().map(|column| format!("{column} {direction}")));
    let order = order.join(", ");
    conditions.extend(labels.iter().map(equality));
    conditions.extend(text(query, &mut values));
    let conditions = conditions.join(" AND ");
    let sql = format!(
        "SELECT * FROM (
             SELECT *, count(*) OVER () AS found, sum(size) OVER (ORDER BY id {direction}) AS filled
             FROM (SELECT id, source, kind, name, time, time_ns, received, received_ns, data_text,
                          octet_length(data_text) AS size
                   FROM wigwag.records WHERE {conditions} ORDER BY {order} LIMIT {limit}) matches
             WHERE {ids}
         ) measured WHERE filled - size < {PAGE_SIZE} ORDER BY id {direction}"
    );
    Select {
        sql,
        values,
        must_not_sort: block.is_none(),
    }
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
    let indexed = take_indexed(&mut labels(query, &mut values));
    if !indexed.is_empty() {
        let (columns, key): (Vec<_>, Vec<_>) = indexed.into_iter().unzip();
        let (columns, key) = (columns.join(", "), key.join(", "));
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
    Select {
        sql,
        values,
        must_not_sort: false,
    }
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
    Select {
        sql,
        values,
        must_not_sort: false,
    }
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

/// Takes the labels that the best index begins with.
fn take_indexed(labels: &mut Vec<Label>) -> Vec<Label> {
    let count = match labels[..] {
        [] => 0,
        [("source", _), ("kind", _)] => 2,
        _ => 1,
    };
    labels.drain(..count).collect()
}

/// Conditions that walk the labels' index from the query's first id.
///
/// They avoid a plain `=`, given which the planner may walk the primary key and hope to meet the
/// value soon. They leave out the last id, at which PostgreSQL would filter and not stop.
fn walk(indexed: &[Label], query: &Query) -> Vec<String> {
    let (after, before) = match (block_ids(query, None), query.newest_first) {
        ((_, before), true) => (0, before),
        ((after, _), false) => (after, i64::MAX),
    };
    let conditions = (indexed.iter().rev().enumerate()).map(|(from_end, (column, value))| {
        if from_end > 0 {
            return format!("{column} = ANY(ARRAY[{value}])");
        }
        format!(
            "{column} IS NOT NULL
             AND ({column}, id) > ({value}, {after}) AND ({column}, id) < ({value}, {before})"
        )
    });
    conditions.collect()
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

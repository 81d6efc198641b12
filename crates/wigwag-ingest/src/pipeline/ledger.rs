//! Ids, duplicates and quotas in memory, for a sink that does not keep them.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use crate::{Record, Verdict};

/// At least this many of the latest dedup keys are remembered, and at most about twice as many.
const KEYS: usize = 100_000;
/// Clients choose their accounts, so further ones count as over quota until a period ends.
const ACCOUNTS: usize = 100_000;

type Key = (Box<str>, Box<[u8]>);
/// Source, account and the end of the period.
type Account = (Box<str>, Box<str>, i64);

#[derive(Default)]
pub(super) struct Entries {
    keys: HashSet<Key>,
    usage: HashMap<Account, u64>,
}

pub(super) struct Ledger {
    next_id: u64,
    current: Entries,
    older_keys: HashSet<Key>,
    latest_period: i64,
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self {
            // Starting from the clock keeps ids growing across restarts.
            next_id: Timestamp::now().as_microsecond().unsigned_abs(),
            current: Entries::default(),
            older_keys: HashSet::new(),
            latest_period: i64::MIN,
        }
    }

    /// The verdicts, and the entries to [`apply`](Self::apply) if the commit succeeds.
    pub(super) fn judge(&mut self, records: &[Record]) -> (Vec<Verdict>, Entries) {
        let mut draft = Entries::default();
        let verdicts = records.iter().map(|r| self.judge_one(r, &mut draft));
        (verdicts.collect(), draft)
    }

    pub(super) fn apply(&mut self, draft: Entries) {
        if self.current.keys.len() >= KEYS {
            self.older_keys = std::mem::take(&mut self.current.keys);
        }
        self.current.keys.extend(draft.keys);
        self.current.usage.extend(draft.usage);
    }

    fn judge_one(&mut self, record: &Record, draft: &mut Entries) -> Verdict {
        let key = (record.dedup_key()).map(|key| (record.source().into(), key.into()));
        let known = [&draft.keys, &self.current.keys, &self.older_keys];
        if (key.as_ref()).is_some_and(|key| known.iter().any(|keys| keys.contains(key))) {
            return Verdict::Duplicate;
        }
        if !self.charge(record, draft) {
            return Verdict::OverQuota;
        }
        draft.keys.extend(key);
        self.next_id += 1;
        Verdict::Stored(self.next_id)
    }

    fn charge(&mut self, record: &Record, draft: &mut Entries) -> bool {
        let Some(quota) = record.quota() else {
            return true;
        };
        let usage = &mut self.current.usage;
        let period_end = quota.period_end(record.received());
        if period_end > self.latest_period {
            self.latest_period = period_end;
            usage.retain(|(.., end), _| *end > record.received().as_second());
        }
        let account = (record.source().into(), quota.account().into(), period_end);
        let used = match draft.usage.get(&account).or(usage.get(&account)) {
            Some(used) => *used,
            None if usage.len() >= ACCOUNTS => return false,
            None => 0,
        };
        if used < quota.limit() {
            draft.usage.insert(account, used + 1);
        }
        used < quota.limit()
    }
}

//! A ledger history, sorted by account.

use rustc_hash::FxHashMap;

use crate::{History, InputError, Operation, Outcome, Value};

/// An operation's position in [`History::operations`].
pub(super) type Id = usize;

/// The account that always exists and starts with all the coins.
pub(super) const BROKER: usize = 0;
const DEFAULT_COINS: i64 = 1000;

#[derive(Clone, Copy, Debug)]
pub(super) struct Transfer {
    pub from: usize,
    pub to: usize,
    pub amount: i64,
}

impl Transfer {
    /// What it adds to the account when it takes effect.
    pub fn change(self, account: usize) -> i128 {
        i128::from(self.amount)
            * (i128::from(self.to == account) - i128::from(self.from == account))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum BookEntry {
    /// It changed no balance and showed none.
    Idle,
    Create(usize),
    Transfer(Transfer),
    /// `None` says that there is no such account.
    Balance {
        account: usize,
        shown: Option<i64>,
    },
}

/// A balance that was read after all faults had healed.
pub(super) struct FinalRead {
    pub id: Id,
    pub balance: Option<i64>,
    /// The transfers that the balance names, if it does.
    pub shown: Option<Vec<Id>>,
}

/// The updates that may have touched an account, in the order of their invocations.
#[derive(Debug, Default)]
pub(super) struct Account {
    pub name: Value,
    pub opening: i128,
    pub creations: Vec<Id>,
    pub transfers: Vec<Id>,
    pub incoming: Vec<Id>,
    pub outgoing_total: i128,
    /// The transfers, by the lowest set bit of their amounts.
    by_bit: Vec<Id>,
    /// Two transfers that share that bit, so that a balance does not name its transfers.
    pub clash: Option<(Id, Id)>,
}

pub(super) struct Book<'a> {
    pub history: &'a History,
    pub entries: Vec<BookEntry>,
    pub accounts: Vec<Account>,
    /// The operation that told how many coins there are.
    pub supply: Option<Id>,
    numbers: FxHashMap<Value, usize>,
}

impl<'a> Book<'a> {
    pub fn read(history: &'a History, initial: Option<&Value>) -> Result<Self, InputError> {
        let mut book = Self {
            history,
            entries: Vec::with_capacity(history.operations().len()),
            accounts: Vec::new(),
            supply: None,
            numbers: FxHashMap::default(),
        };
        book.account(&"broker".into());
        book.accounts[BROKER].opening = book.find_coins(initial)?.into();
        let mut first_final = None;
        for (id, operation) in history.operations().iter().enumerate() {
            let at = |message| InputError::at(operation.line(), message);
            let entry = book.parse(operation).map_err(at)?;
            if operation.is_final() {
                first_final.get_or_insert(operation.line());
            }
            if let (Some(line), BookEntry::Create(_) | BookEntry::Transfer(_)) =
                (first_final, entry)
            {
                return Err(at(format!("an update follows the final read of line {line}")));
            }
            book.file(id, entry);
        }
        (0..book.accounts.len()).for_each(|account| book.sort_by_bit(account));
        Ok(book)
    }

    pub fn operation(&self, id: Id) -> &'a Operation {
        &self.history.operations()[id]
    }

    /// Whether the update had been invoked when the read completed.
    pub fn began_before_end_of(&self, update: Id, read: Id) -> bool {
        Some(self.operation(update).invoke_event()) < self.operation(read).complete_event()
    }

    pub fn transfer(&self, id: Id) -> Transfer {
        match self.entries[id] {
            BookEntry::Transfer(transfer) => transfer,
            other => unreachable!("{other:?} is filed as a transfer"),
        }
    }

    /// The one set of transfers that gives this balance; `None` if none does or the amounts clash.
    pub fn decode(&self, account: usize, balance: i64) -> Option<Vec<Id>> {
        let Account { opening, by_bit, clash, .. } = &self.accounts[account];
        if clash.is_some() {
            return None;
        }
        let mut rest = i128::from(balance) - opening;
        let mut shown = Vec::new();
        for &id in by_bit {
            let transfer = self.transfer(id);
            if (rest >> transfer.amount.trailing_zeros()) & 1 == 1 {
                rest -= transfer.change(account);
                shown.push(id);
            }
        }
        shown.sort_unstable();
        (rest == 0).then_some(shown)
    }

    fn find_coins(&mut self, initial: Option<&Value>) -> Result<i64, InputError> {
        let count = |value: &Value| {
            let coins = value.as_int().filter(|&coins| coins >= 0);
            coins.ok_or_else(|| format!("{value} is no number of coins, such as 1000"))
        };
        let mut coins = (initial.map(count).transpose())
            .map_err(|message| InputError::new(format!("--initial: {message}")))?;
        for (id, operation) in self.history.operations().iter().enumerate() {
            if operation.f() == "supply" && operation.outcome() == Outcome::Ok {
                let at = |message| InputError::at(operation.line(), message);
                let told = count(operation.output()).map_err(at)?;
                let known = *coins.get_or_insert(told);
                if told != known {
                    return Err(at(format!(
                        "the supply is {told} coins here, but {known} by --initial or an earlier line"
                    )));
                }
                self.supply.get_or_insert(id);
            }
        }
        Ok(coins.unwrap_or(DEFAULT_COINS))
    }

    fn parse(&mut self, operation: &Operation) -> Result<BookEntry, String> {
        let f = operation.f();
        if f == "supply" {
            return Ok(BookEntry::Idle);
        }
        if !matches!(f, "create_account" | "transfer" | "balance") {
            return Err(format!(
                "the ledger model has no operation {f:?}; \
                 it knows create_account, transfer, balance and supply"
            ));
        }
        if operation.key().is_null() {
            return Err(format!("{f} needs an account as its key"));
        }
        let account = self.account(operation.key());
        let entry = match (f, operation.output()) {
            ("create_account", _) => BookEntry::Create(account),
            ("transfer", _) => {
                BookEntry::Transfer(self.parse_transfer(account, operation.input())?)
            }
            (_, Value::Null) => BookEntry::Balance { account, shown: None },
            (_, &Value::Int(balance)) => BookEntry::Balance { account, shown: Some(balance) },
            (_, other) => return Err(format!("a balance is an integer or null, not {other}")),
        };
        Ok(match (entry, operation.outcome()) {
            (_, Outcome::Fail) | (BookEntry::Balance { .. }, Outcome::Info) => BookEntry::Idle,
            (BookEntry::Create(BROKER), _) => BookEntry::Idle,
            (BookEntry::Transfer(Transfer { from, to, .. }), _) if from == to => BookEntry::Idle,
            _ => entry,
        })
    }

    fn parse_transfer(&mut self, from: usize, value: &Value) -> Result<Transfer, String> {
        match value.as_list() {
            Some(&[ref to, Value::Int(amount)]) if amount > 0 && !to.is_null() => {
                Ok(Transfer { from, to: self.account(to), amount })
            }
            _ => Err(format!("a transfer's value is [payee, amount above 0], not {value}")),
        }
    }

    fn account(&mut self, name: &Value) -> usize {
        *self.numbers.entry(name.clone()).or_insert_with(|| {
            self.accounts.push(Account { name: name.clone(), ..Account::default() });
            self.accounts.len() - 1
        })
    }

    fn file(&mut self, id: Id, entry: BookEntry) {
        match entry {
            BookEntry::Create(account) => self.accounts[account].creations.push(id),
            BookEntry::Transfer(Transfer { from, to, amount }) => {
                self.accounts[from].transfers.push(id);
                self.accounts[from].outgoing_total += i128::from(amount);
                self.accounts[to].transfers.push(id);
                self.accounts[to].incoming.push(id);
            }
            BookEntry::Idle | BookEntry::Balance { .. } => {}
        }
        self.entries.push(entry);
    }

    fn sort_by_bit(&mut self, account: usize) {
        let mut slots = [None; i64::BITS as usize];
        for &id in &self.accounts[account].transfers {
            let bit = self.transfer(id).amount.trailing_zeros() as usize;
            if let Some(earlier) = slots[bit].replace(id) {
                self.accounts[account].clash = Some((earlier, id));
                return;
            }
        }
        self.accounts[account].by_bit = slots.into_iter().flatten().collect();
    }
}

package store

// migrations[n] takes a database from format n to the next. A released one never changes.
var migrations = [FormatVersion]string{
	`
create table irbudget_store (format integer not null, id text not null);
create table irbudget_journals (name text primary key, position bigint not null, hash bytea not null) with (fillfactor = 20);
create table irbudget_records (journal text, position bigint, hash bytea not null, payload bytea not null, primary key (journal, position));
create table irbudget_snapshots (journal text primary key, position bigint not null, hash bytea not null, checksum bytea not null, payload bytea not null)`, `
alter table irbudget_journals add bytes bigint not null default 0, add shard text;
alter table irbudget_store add shard_of text;
alter table irbudget_records alter payload set storage external;
create table irbudget_bases (like irbudget_snapshots including all, pruned_bytes bigint not null default 0);
update irbudget_journals set bytes = (select coalesce(sum(octet_length(payload) + 128), 0) from irbudget_records where journal = name)`,
	`select`, // Format 3 has the same tables.
}

-- The index. All but `position`, `seen_s`, `is_found`, `mark` and `repeats` is read from the files.

-- Each day's folder, with its modification time when it was last read.
CREATE TABLE folders (day TEXT PRIMARY KEY, modified_ns INTEGER) WITHOUT ROWID;

-- A picture whose files are missing keeps its row, since they may come back.
CREATE TABLE pictures (
    name TEXT PRIMARY KEY,
    -- The order of saving. Pictures that were found together share one.
    position INTEGER NOT NULL DEFAULT 0,
    -- The station's running time when it first saw the picture.
    seen_s INTEGER,
    -- Whether it was found among the files, and not entered as it was saved.
    is_found INTEGER NOT NULL DEFAULT 1,
    -- What best-of made of it: 'alone' or 'set-aside'. A copy of a recording names the picture that it repeats.
    mark TEXT,
    repeats TEXT,
    is_present INTEGER NOT NULL DEFAULT 0,
    has_capture INTEGER NOT NULL DEFAULT 0,
    bytes INTEGER NOT NULL DEFAULT 0,
    modified_ns INTEGER,
    -- These are null unless the sidecar has been read.
    sender TEXT,
    channel TEXT,
    is_foreign INTEGER,
    start_is_guess INTEGER,
    rows_received INTEGER,
    height INTEGER,
    quality_db REAL
) WITHOUT ROWID;
CREATE INDEX pictures_by_position ON pictures (position);
CREATE INDEX pictures_by_sender ON pictures (sender);
CREATE INDEX pictures_by_channel ON pictures (channel);
CREATE INDEX pictures_missing ON pictures (is_present) WHERE NOT is_present;
CREATE INDEX pictures_unseen ON pictures (seen_s) WHERE seen_s IS NULL;

CREATE TABLE composites (
    name TEXT PRIMARY KEY,
    -- Whether its PNG and its sidecar can be read.
    is_whole INTEGER NOT NULL,
    has_capture INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL,
    sender TEXT,
    channel TEXT
) WITHOUT ROWID;

-- The receptions in each composite. The station is empty for our own.
CREATE TABLE sources (
    composite TEXT NOT NULL REFERENCES composites ON DELETE CASCADE,
    picture TEXT NOT NULL,
    station TEXT NOT NULL,
    PRIMARY KEY (composite, picture, station)
) WITHOUT ROWID;
CREATE INDEX sources_by_picture ON sources (picture);

-- The pictures that best-of may use. A copy of a recording is one again once nothing holds what it repeats.
CREATE VIEW usable_pictures AS
SELECT * FROM pictures
WHERE is_present AND (mark IS NOT 'set-aside' OR (
    repeats IS NOT NULL
    AND NOT EXISTS (SELECT 1 FROM pictures AS kept WHERE kept.name = pictures.repeats AND kept.is_present)
    AND NOT EXISTS (SELECT 1 FROM sources WHERE picture = pictures.repeats AND station = '')
));

-- Those of them that are in no composite.
CREATE VIEW lone_pictures AS
SELECT * FROM usable_pictures
WHERE NOT EXISTS (
    SELECT 1 FROM sources JOIN composites ON composites.name = composite
    WHERE picture = usable_pictures.name AND station = '' AND is_whole
);

-- The records, which only the station knows.

-- Small values in JSON, such as the gains and the corrections.
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- The pictures that a command has removed.
CREATE TABLE removals (picture TEXT PRIMARY KEY) WITHOUT ROWID;

CREATE TABLE logbook (
    rise_s INTEGER NOT NULL,
    catalog_number INTEGER NOT NULL,
    report TEXT NOT NULL,
    waterfall_png BLOB,
    PRIMARY KEY (rise_s, catalog_number)
);

-- The notifications that some consumer has yet to take, and how far each has got.
CREATE TABLE journal (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    key INTEGER NOT NULL UNIQUE,
    notification TEXT NOT NULL
);
CREATE TABLE cursors (consumer TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;

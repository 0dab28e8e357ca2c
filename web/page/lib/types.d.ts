// What the API sends, as docs/web.md describes it. Names and paths are escaped: see names.js.

type EntryType = "file" | "directory" | "link" | "special";
type Arguments = Record<string, string | number | boolean | undefined>;

interface Failure {
  code: string;
  message: string;
}

interface Info {
  version: string;
  cluster: string;
  home: string;
  disks: boolean;
  key: boolean;
  read_only: boolean;
  admin: boolean;
  ticket: string;
}

interface Volume {
  id: string;
  name: string;
  kind: "cluster" | "local" | "disk";
  error?: Failure;
  encrypted: boolean;
  locked: boolean;
  compression: string;
  size: number;
  used: number;
  stored: number;
  free?: number;
  changed: string | null;
}

interface ClusterNode {
  id: number;
  name: string;
  address: string;
  role: string;
  state: string;
  applied: number;
  lag: number;
  available: number;
}

interface ClusterStatus {
  leader: number;
  term: number;
  nodes: ClusterNode[];
  problems: string[];
}

interface Named {
  name: string;
  type: EntryType;
}

interface Entry extends Named {
  size: number;
  modified: number;
  /** Added by the page, to sort by. */
  key: string;
}

interface Stat {
  type: EntryType;
  size: number;
  modified: number;
  time: string;
  target?: string;
}

interface Version {
  path: string;
  type: EntryType;
  size: number;
  version: number;
  time: string;
  removed: string | null;
}

interface Change {
  path: string;
  old_path?: string;
}

interface Bucket {
  start: string;
  commits: number;
  last: string | null;
}

interface Timeline {
  time: string;
  buckets: Bucket[];
  snapshots: { name: string; time: string }[];
}

interface TaskProgress {
  items: number;
  bytes: number;
  total_items: number;
  total_bytes: number;
  path: string;
}

interface Task<Result = unknown> extends TaskProgress {
  id: number;
  kind: string;
  state: "running" | "done" | "failed" | "cancelled";
  result: Result;
  error?: Failure;
}

interface Flow {
  added: number;
  changed: number;
  renamed: number;
  removed: number;
  bytes: number;
}

interface Synced {
  sent: Flow;
  received: Flow;
  conflicts: { path: string; reason: string; kept_as?: string }[];
  conflict_count: number;
  deferred: boolean;
  rolled_back: boolean;
}

interface DiskLink {
  url: string;
  synced: string | null;
  changed: boolean;
}

// The types below are the page's own, not the API's.

/** A path in a volume, at a time or, if that is empty, in the present. */
type Place = { volume: string; path: string; time: string };

/** Without a `volume`, `page` says what is shown. `file` is open in the viewer. */
type Route = Place & { page: string; file: string };

/** Some entries of the folder at a place. */
interface Bundle {
  place: Place;
  entries: Named[];
}

interface Action {
  label: string;
  icon: string;
  run: () => unknown;
  keys?: string;
  disabled?: boolean;
  danger?: boolean;
}

// What the station sends to the page. It is read by the type checker alone, and is not served.

interface Health {
  ok: boolean;
  problem: string | null;
}

interface Counters {
  pictures: number;
  lost_pictures: number;
  overflows: number;
  radio_faults: number;
  archived_pictures: number;
  unpublished_pictures: number;
  unsaved_pictures: number;
}

interface Pass {
  rise: string;
  max_elevation_deg: number;
  rise_azimuth_deg: number;
  peak_azimuth_deg: number;
  set_azimuth_deg: number;
}

interface PassReport extends Pass {
  satellite: string;
  outcome: "missed" | "nothing" | "carrier" | "pictures";
  summary: string;
  picture_files: string[];
  best_picture: string | null;
  listened_s: number;
  frequencies_hz: number[];
  gain_db: number | null;
  crystal_error_ppm: number | null;
  radio_faults: number;
}

interface PastPass extends PassReport {
  waterfall: string | null;
}

interface SatelliteOutlook {
  name: string;
  frequency_hz: number;
  next_rise: string | null;
  max_elevation_deg: number | null;
}

interface Signal {
  heard: "nothing" | "carrier" | "tones" | "picture";
  level_dbfs: number | null;
  headroom_db: number | null;
  cnr_db: number | null;
  carrier_offset_hz: number | null;
}

interface LastPicture {
  file: string;
  best_file: string | null;
  start: string;
  complete: boolean;
  callsign: string | null;
  satellite: string | null;
}

interface Status {
  version: string;
  station: string;
  started: string;
  state: "starting" | "listening" | "receiving" | "no_radio" | "standby" | "paused" | "stopped";
  frequency_hz: number | null;
  frequencies_hz: number[];
  channel: string | null;
  gain_db: number | null;
  signal: Signal;
  radio: Health;
  broker: Health | null;
  inbox: Health | null;
  hook: Health | null;
  handover: Health | null;
  rotator: Health | null;
  rig: Health | null;
  schedule_warning: string | null;
  disk: Health;
  catalogue: Health;
  workers: Health;
  counters: Counters;
  last_picture: LastPicture | null;
  next_pass: Pass | null;
  later_passes: Pass[];
  last_pass: PassReport | null;
  orbit_warning: string | null;
  satellites: SatelliteOutlook[];
}

interface Trace {
  first_hz: number;
  step_hz: number;
  power_db: number[];
}

interface Preview {
  serial: number;
  mode_name: string;
  width: number;
  height: number;
  seconds: number;
  rows_done: number;
}

interface FollowedPass {
  has_risen: boolean;
  position: { satellite: string; azimuth_deg: number; elevation_deg: number; frequency_hz: number; doppler_hz: number };
  track_deg: [number, number][];
}

interface Snapshot {
  status: Status;
  pass: FollowedPass | null;
  preview: Preview | null;
  channel: Trace | null;
  channel_hz: number | null;
  search_hz: [number, number] | null;
  audio: Trace | null;
}

/** A picture's sidecar, or a composite's. */
interface Sidecar {
  width: number;
  height: number;
  complete: boolean;
  rows_received: number;
  snr_db: number;
  callsign?: string | null;
  satellite?: string | null;
  sender?: string | null;
  channel?: string | null;
  received_by?: string | null;
  start_is_guess?: boolean;
  start?: string;
  found_by?: string;
  frequency_hz?: number | null;
  gain_db?: number | null;
  elevation_deg?: number | null;
  clock_error_ppm?: number;
  carrier?: { start_offset_hz: number; end_offset_hz: number; cnr_db: number } | null;
  unfiltered?: string | null;
  audio?: string | null;
  iq?: string | null;
  first_heard?: string;
  last_heard?: string;
  sources?: { station: string | null }[];
}

interface HeardReception {
  start: string;
  station: string | null;
  rows_received: number;
  snr_db: number;
  picture: string | null;
}

interface AwardChoice {
  picture: string;
  start: string;
  snr_db: number;
  rows_received: number;
  height: number;
  doubts: string[];
}

interface Award {
  choices: AwardChoice[];
  callsign: string | null;
  locator: string | null;
}

interface StoredPicture {
  file: string;
  revision: number | null;
  receptions: HeardReception[];
  best_single: string | null;
  mode_name: string;
  sidecar: Sidecar;
}

interface GalleryPage {
  pictures: StoredPicture[];
  more: boolean;
  days: [string, string] | null;
  is_guess: boolean;
  award: Award | null;
  channels: string[];
}

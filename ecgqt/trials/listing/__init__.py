"""From a trial's table, as people type it or CDISC lays it out, to one row for each ECG."""

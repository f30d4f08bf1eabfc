"""The editor in the browser, which ``ecgqt review`` opens. Nothing here is public."""

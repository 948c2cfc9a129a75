"""An independent judge of htwave, written from the manual. It shares no code with src/. Start at run.py."""

"""A recorded run, and what reads it: verdict, report and export."""

"""An objective as a graph of terms: how one is written, evaluated and differentiated."""

"""The public functions and classes: they check arguments, call the layers below, and repeat caveats."""

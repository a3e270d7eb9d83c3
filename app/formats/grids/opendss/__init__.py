"""OpenDSS models, which are scripts, read as data.

    upload     the files, in memory, and which is the master
    syntax     a line as OpenDSS splits it
    script     the files as one list of commands that only define a circuit: `vocabulary`, `definitions`, `arrays`
    engine     OpenDSS runs that list and solves at nominal load
    reader     the solved model as a circuit: `buses`, `lines`, `transformers`, `appliances`
    child      all this in a process that is bounded, and can open no file once the engine runs; `confined` starts it

Only the child loads the engine.
"""

"""The state machines: a frame or the time goes in; frames, timers and events come out."""

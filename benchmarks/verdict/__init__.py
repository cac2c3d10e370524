"""How far the verdict can be trusted."""

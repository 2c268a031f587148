"""Changes that recur more than chance allows, after Beroukhim 2007 and Mermel 2011."""

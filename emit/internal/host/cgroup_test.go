package host

import (
	"testing"
	"testing/fstest"
)

func TestCgroupLimit(t *testing.T) {
	const (
		v1     = "30 25 0:27 / /cg/memory rw shared:9 - cgroup cgroup rw,memory\n"
		cpu    = "31 25 0:28 / /cg/cpu rw - cgroup cgroup rw,cpu\n"
		v2     = "32 25 0:29 / /cg rw - cgroup2 cgroup2 rw\n"
		docker = "30 25 0:27 /docker/id /cg/memory ro - cgroup cgroup rw,memory\n"
		spaced = `32 25 0:29 / /c\040g rw - cgroup2 none rw` + "\n"
		none   = "9223372036854771712"
	)
	type files map[string]string
	for _, c := range []struct {
		name, cgroup, mounts string
		files                files
		want                 int64
	}{
		{"no cgroups", "", "", nil, 0},
		{"v2", "0::/a/b", v2, files{"cg/a/b/memory.max": "500", "cg/a/memory.max": "700"}, 500},
		{"v2, a parent's", "0::/a/b", v2, files{"cg/a/b/memory.max": "max", "cg/a/memory.max": "700"}, 700},
		{"v2, a sibling's", "0::/a/b", v2, files{"cg/a/b/memory.max": "max", "cg/a/c/memory.max": "1"}, 0},
		{"v2, high", "0::/a", v2, files{"cg/a/memory.max": "500", "cg/a/memory.high": "400"}, 400},
		{"v2 in a namespace", "0::/", v2, files{"cg/memory.max": "500"}, 500},
		{"v2 outside its namespace", "0::/../x", v2, files{"cg/memory.max": "500"}, 0},
		{"a space in the mount point", "0::/a:b", spaced, files{"c g/a:b/memory.max": "500"}, 500},
		{"v1 beside v2", "4:memory:/a\n1:cpu:/b\n0::/", cpu + v1 + v2, files{
			"cg/memory/a/memory.limit_in_bytes": "500", "cg/memory/memory.limit_in_bytes": none,
			"cg/memory/b/memory.limit_in_bytes": "1", "cg/cpu/a/memory.limit_in_bytes": "1",
		}, 500},
		{"v1 with no limit", "4:memory:/", v1, files{"cg/memory/memory.limit_in_bytes": none}, 0},
		{"v1 in Docker", "4:memory:/docker/id", docker, files{"cg/memory/memory.limit_in_bytes": "500"}, 500},
		{"v1, another container's", "4:memory:/docker/id2", docker, files{"cg/memory/memory.limit_in_bytes": "5"}, 0},
		{"v1, a hidden parent's", "4:memory:/docker/id", docker, files{
			"cg/memory/memory.limit_in_bytes": none, "cg/memory/memory.stat": "rss 1\nhierarchical_memory_limit 300",
		}, 300},
		{"damaged lines", "0\n0::/", "1 2 - cgroup2\n" + v2, files{"cg/memory.max": "-1"}, 0},
	} {
		root := fstest.MapFS{
			"proc/self/cgroup":    {Data: []byte(c.cgroup + "\n")},
			"proc/self/mountinfo": {Data: []byte(c.mounts)},
		}
		for name, text := range c.files {
			root[name] = &fstest.MapFile{Data: []byte(text + "\n")}
		}
		if got := cgroupLimit(root); got != c.want {
			t.Errorf("%s: the limit is %d, want %d", c.name, got, c.want)
		}
	}
}
